// Installs the working tree as users do, into empty folders outside it.
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { globSync } from 'tinyglobby';
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { ServerProcess } from '../bench/server-process.js';
import { packageFile } from '../io/package-files.js';
import { scratchFolder } from './support/scratch.js';
import { client } from './support/service.js';
import { execute, need, needCommand, onlyInCi } from './support/tools.js';

const path = scratchFolder();
const ROOT = packageFile('.');
const TEXT = 'Une unité lexicale 🙂';
const BUILD = 'npx --no-install tokun build';
const PROGRAM = `
import { Tokun, type Embedded } from 'tokun';
import { TokunClient } from 'tokun/client';
import { decode, embed } from 'tokun/core';
import { decodeCorpus } from 'tokun/corpus';
import tokunPlugin from 'tokun/fastify';
import fastify from 'fastify';

const tokun: Tokun = await Tokun.load();
const documents: Embedded[] = await tokun.embed(['${TEXT}']);
const texts: string[] = await tokun.decode(documents);
for await (const { text } of decodeCorpus(tokun, 'corpus')) texts.push(text);
const app = fastify();
await app.register(tokunPlugin, { prefix: '/tokun', tokun, maxTokens: 10 });
const remote = new TokunClient((await app.listen({ host: '127.0.0.1', port: 0 })) + '/tokun');
texts.push(...(await remote.decode([embed('${TEXT}')])), decode(documents[0]));
await app.close();
await tokun.dispose();
// @ts-expect-error: so the types are not any
const backend: number = tokun.info.backend;
console.log(JSON.stringify({ backend, texts }));
`;
const ARM64_PROGRAM = `
import { Tokun } from 'tokun';

const tokun = await Tokun.load({ backend: 'native' });
console.log(process.arch, tokun.info.device, ...tokun.decodeSync(tokun.embedSync(['${TEXT}'])));
`;
const LAYERS_PROGRAM = `
import { Merge, tf, useBackend } from 'tokun/layers';

await useBackend('wasm');
console.log(JSON.stringify((new Merge({}).apply(tf.zeros([1, 2, 3])) as tf.Tensor).shape));
`;

// The optional TensorFlow binding's install script downloads hundreds of megabytes. This mirror hangs up, and
// npm then goes on without the binding.
const mirror = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
await once(mirror, 'listening');
afterAll(() => void mirror.close());

const env = {
  // Under `npm test`, these variables would point npm at this checkout.
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV|VITEST)/.test(name)),
  ),
  TFJS_NODE_CDN_STORAGE: `http://127.0.0.1:${mirror.address().port}/`,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};
const shell = (cwd, script, ...args) => execute('sh', ['-ec', script, 'sh', ...args], { cwd, env });
const compile = (cwd, ...args) =>
  shell(
    cwd,
    '"$@" --strict --module nodenext --target es2022 >&2',
    packageFile('node_modules/typescript/bin/tsc'),
    ...args,
  );

async function pack() {
  const { stdout } = await shell(ROOT, 'npm pack --ignore-scripts --json --pack-destination "$1"', path());
  return Object.values(JSON.parse(stdout))[0];
}

/** A repository of one commit, so that neither this checkout's history nor its branch matters. */
async function gitUrl() {
  const repository = path('repository');
  if (!existsSync(repository)) {
    const { stdout } = await shell(ROOT, 'git ls-files -z --cached --others --exclude-standard');
    for (const file of stdout.split('\0').filter((file) => file && existsSync(join(ROOT, file)))) {
      cpSync(join(ROOT, file), join(repository, file));
    }
    const git = 'git -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false';
    await shell(repository, `git init -q && git add -A && ${git} commit -q --no-verify -m Test`);
  }
  return `git+${pathToFileURL(repository)}`;
}

async function install(name, source, flags) {
  const cwd = path(name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{"type": "module"}');
  await shell(cwd, `npm install ${flags} "$1"`, source);
  return cwd;
}

/** Uses the server, the command line and the library. Gives what the last two wrote to stderr. */
async function expectToWork(cwd, backend) {
  const bin = join(cwd, 'node_modules/.bin/tokun');
  const server = await ServerProcess.run([bin, 'serve', '--port', '0'], { cwd, env });
  onTestFinished(() => void server.child.kill('SIGKILL'));
  const api = client(server.url);
  expect((await (await api.get('/info')).json()).backend).toBe(backend);
  expect((await api.json('/v1/decode', await api.json('/v1/embed', { input: TEXT }))).data[0].text).toBe(
    TEXT,
  );
  for (const page of ['/', '/playground/server/playground/main.js', '/docs']) {
    expect((await api.get(page)).status).toBe(200);
  }
  expect(await server.stop()).toBe(0);

  writeFileSync(join(cwd, 'input.txt'), TEXT);
  const cli = await shell(cwd, 'npx --no-install tokun corpus embed input.txt --out corpus');

  writeFileSync(join(cwd, 'program.ts'), PROGRAM);
  await compile(cwd, 'program.ts');
  const library = await shell(cwd, 'node program.js');
  expect(JSON.parse(library.stdout)).toEqual({ backend, texts: [TEXT, TEXT, TEXT, TEXT] });
  return { cli: cli.stderr, library: library.stderr };
}

async function expectLayersToWork(cwd) {
  writeFileSync(join(cwd, 'layers.ts'), LAYERS_PROGRAM);
  // Without --skipLibCheck it compiles with errors, which docs/layers.md says all come from tfjs's declarations.
  const { stderr } = await compile(cwd, 'layers.ts').catch((error) => error);
  const files = stderr.match(/^\S[^(]*/gm).filter((file) => !file.endsWith('/lib.dom.d.ts'));
  expect(new Set(files.map((file) => file.split('/', 2).join('/')))).toEqual(
    new Set(['node_modules/@tensorflow', 'node_modules/@webgpu']),
  );
  expect((await shell(cwd, 'node layers.js')).stdout).toBe('[1,6]\n');
}

describe('installing', { timeout: 900_000 }, () => {
  beforeEach((context) => onlyInCi(context));

  test('the tarball, with scripts off, runs on the engine that it carries, or else on wasm', async (context) => {
    // From a copy, since packing with scripts writes to the folder.
    await shell(
      path(),
      'tar -xzf "$1" && ln -s "$2" package/',
      (await pack()).filename,
      packageFile('node_modules'),
    );
    const packed = await shell(path('package'), 'npm pack --silent');
    expect(existsSync(path('package/prebuilds'))).toBe(false);
    const cwd = await install(
      'tarball',
      path('package', packed.stdout.trim()),
      '--omit=optional --ignore-scripts',
    );
    expect((await expectToWork(cwd, 'native')).library).toBe('');

    const bun = packageFile('.cache/runtimes/arm64/bun');
    need(context, existsSync(bun), 'Bun for arm64');
    writeFileSync(join(cwd, 'arm64.js'), ARM64_PROGRAM);
    const emulated = await shell(
      cwd,
      '"$1" -L /usr/aarch64-linux-gnu "$2" arm64.js',
      needCommand(context, 'qemu-aarch64'),
      bun,
    );
    expect(emulated.stdout).toMatch(new RegExp(`^arm64 .*neon.* ${TEXT}\n$`));

    truncateSync(join(cwd, 'node_modules/tokun/prebuilds/linux-x64.node'), 20_000); // loading this would be a SIGBUS
    const { cli, library } = await expectToWork(cwd, 'wasm');
    expect([cli, library]).toEqual([expect.stringContaining(BUILD), expect.stringContaining(BUILD)]);
    await expectLayersToWork(cwd);

    await shell(cwd, `npm_config_ignore_scripts=true ${BUILD}`);
    expect(await shell(cwd, 'node program.js')).toEqual({
      stdout: expect.stringContaining('"backend":"native"'),
      stderr: '',
    });
  });

  test("the light tarball works without tfjs, and the docs' command adds that", async () => {
    const { stdout: tarball } = await shell(ROOT, 'node scripts/pack.js light "$1"', path());
    const cwd = await install('light', tarball.trim(), '--ignore-scripts');
    expect(readdirSync(join(cwd, 'node_modules')).filter((name) => /tensorflow|webgpu/.test(name))).toEqual(
      [],
    );
    await expectToWork(cwd, 'native');
    const onWasm = await shell(cwd, 'npx --no-install tokun roundtrip hi --backend wasm');
    expect(JSON.parse(onWasm.stdout).lossless).toBe(true);
    await expect(shell(cwd, 'npx --no-install tokun train --out model')).rejects.toMatchObject({
      stderr: expect.stringMatching(/^tokun: .*@tensorflow\/tfjs-core.*\n$/),
    });

    const [adding] = /^npm install @tensorflow.*/m.exec(readFileSync(join(ROOT, 'docs/install.md'), 'utf8'));
    await shell(cwd, adding);
    await expectLayersToWork(cwd);
  });

  test('the git URL runs on the native engine', async () => {
    const { cli, library } = await expectToWork(
      await install('git', await gitUrl(), '--omit=optional'),
      'native',
    );
    expect(cli + library).not.toContain(BUILD);
  });

  test('the git URL, with scripts off, names the command that compiles it', async () => {
    const cwd = await install('git-without-scripts', await gitUrl(), '--omit=optional --ignore-scripts');
    await expect(shell(cwd, 'npx --no-install tokun info')).rejects.toMatchObject({
      stderr: expect.stringContaining(BUILD),
    });
    await shell(cwd, `npm_config_ignore_scripts=true ${BUILD}`);
    const { stdout } = await shell(cwd, 'npx --no-install tokun roundtrip hi --backend native');
    expect(JSON.parse(stdout).lossless).toBe(true);
  });
});

test('the package holds what runs, and no sources, tests, docs or build of this machine', async () => {
  const files = (await pack()).files.map((file) => file.path);
  expect(files).toEqual(expect.arrayContaining(['engines/wasm/engine.wasm', 'dist/index.d.ts']));
  const unwanted = /^(dist\/)?(bench|build|docs|examples|test)\/|(?<!\.d)\.ts$|\.(py|node|map)$/;
  expect(files.filter((file) => unwanted.test(file))).toEqual([]);
});

test('no doc gets tokun from the registry, where the name is not ours', () => {
  for (const page of globSync(['*.md', 'docs/*.md', 'weights/*.md'], { cwd: ROOT })) {
    const fetching = /\b(npx|npm (i|install|add|exec))( -(?!-no-install)\S+)* tokun(?![\w-]).*/g;
    expect.soft(readFileSync(join(ROOT, page), 'utf8').match(fetching), page).toBeNull();
  }
});
