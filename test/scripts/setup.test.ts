// An installed copy whose addon is not built. test/install.test.ts has real installs.
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { ServerProcess } from '../../bench/server-process.js';
import { packageFile } from '../../io/package-files.js';
import { scratchFolder } from '../support/scratch.js';
import { execute, onlyInCi } from '../support/tools.js';

const path = scratchFolder();
const BUILD = '`npx --no-install tokun build`';
const node = (args, env = {}) =>
  execute(process.execPath, args, { cwd: path(), env: { ...process.env, ...env } });
const withoutCompiler = (...args) => node(args, { CC: 'no-such-compiler' });
const tokun = (...args) => node(['scripts/tokun.js', ...args]);
const linesWith = (text, part) => text.split('\n').filter((line) => line.includes(part));

beforeAll(() => {
  for (const part of ['package.json', 'dist', 'scripts', 'engines', 'server/playground/public']) {
    cpSync(packageFile(part), path(part), { recursive: true });
  }
  for (const part of ['node_modules', 'weights']) symlinkSync(packageFile(part), path(part));
});
beforeEach(() => rmSync(path('build'), { recursive: true, force: true }));

test('without a compiler, installing succeeds with one line, and the wasm engine runs', async () => {
  expect((await withoutCompiler('scripts/setup.js', '--only-native')).stderr).toMatch(
    /^tokun: .*no-such-compiler was not found.*wasm.*tokun build.*\n$/,
  );
  expect(existsSync(path('build/tokun.node'))).toBe(false);
  await expect(withoutCompiler('scripts/build-native.js', '--strict')).rejects.toMatchObject({ code: 1 });

  const { stdout, stderr } = await tokun('roundtrip', 'hi');
  expect(JSON.parse(stdout).lossless).toBe(true);
  expect(stderr).toMatch(/^tokun: using the slower wasm engine.*tokun build`\n$/);
  await expect(tokun('embed', 'hi', '--backend', 'native')).rejects.toThrow('it is not built');
});

test('the library warns once, and not at all if wasm was asked for', async () => {
  const load = (options) =>
    node([
      '--input-type=module',
      '-e',
      `import { Tokun } from 'tokun'; await Tokun.load(${options}); await Tokun.load(${options});`,
    ]);
  expect(linesWith((await load('')).stderr, BUILD)).toEqual([
    expect.stringContaining('[TOKUN_WASM_FALLBACK]'),
  ]);
  expect((await load("{ backend: 'wasm' }")).stderr).toBe('');
});

test('the server says it once, and its log stays JSON', async () => {
  const server = await ServerProcess.run([process.execPath, 'scripts/tokun.js', 'serve', '--port', '0'], {
    cwd: path(),
  });
  onTestFinished(() => void server.child.kill('SIGKILL'));
  await expect.poll(() => server.log).toContain('serving on the wasm engine');
  expect(await server.stop()).toBe(0);
  const messages = server.log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  expect(messages.filter((message) => message.includes(BUILD))).toHaveLength(1);
});

test('`tokun build` replaces an addon that does not load, and keeps a good one when it fails', async (context) => {
  onlyInCi(context);
  mkdirSync(path('build'));
  writeFileSync(path('build/tokun.node'), 'for another machine');
  expect((await tokun('roundtrip', 'hi')).stderr).toMatch(/it did not load .*tokun build`\n$/);

  expect((await tokun('build')).stdout).toMatch(/^Built the native engine: .+\n$/);
  await expect(withoutCompiler('scripts/tokun.js', 'build')).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^tokun: .*no-such-compiler was not found.*GCC or Clang.*\n$/),
  });
  expect(await tokun('roundtrip', 'hi', '--backend', 'native')).toMatchObject({ stderr: '' });
});

test("in a clone, npm's install step keeps an addon that is up to date", async () => {
  cpSync(packageFile('build'), path('build'), { recursive: true });
  writeFileSync(path('tsconfig.json'), '{}');
  onTestFinished(() => rmSync(path('tsconfig.json')));
  expect((await withoutCompiler('scripts/setup.js', '--only-native')).stderr).toBe('');
  expect(existsSync(path('build/tokun.node'))).toBe(true);
});

test("set-up compiles again for a change to the source, and not for a user's own files", async () => {
  const clone = path('clone');
  const write = (file, content) => {
    mkdirSync(dirname(`${clone}/${file}`), { recursive: true });
    writeFileSync(`${clone}/${file}`, content);
  };
  cpSync(packageFile('scripts'), `${clone}/scripts`, { recursive: true });
  write('package.json', '{"type": "module"}');
  write('tsconfig.json', '{"include": ["library"]}');
  write(
    'node_modules/typescript/bin/tsc',
    "const fs = require('fs'); fs.mkdirSync('dist/cli', { recursive: true }); fs.writeFileSync('dist/cli/main.js', '');",
  );
  const setUp = async () => (await node([`${clone}/scripts/setup.js`, '--no-native'])).stderr;
  expect(await setUp()).toContain('compiling');
  write('manual/manifest.json', '{}');
  expect(await setUp()).toBe('');
  write('library/new.ts', '');
  expect(await setUp()).toContain('compiling');
});
