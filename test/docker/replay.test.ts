// Follows the root Dockerfile without Docker: each stage is a temporary folder, and the host is the base image.
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ServerProcess } from '../../bench/server-process.js';
import { packageFile } from '../../io/package-files.js';
import { scratchFolder } from '../support/scratch.js';
import { client } from '../support/service.js';
import { execute } from '../support/tools.js';

const path = scratchFolder();
const ROOT = packageFile('.');
const linesOf = (file) =>
  readFileSync(join(ROOT, file), 'utf8')
    .replaceAll('\\\n', '')
    .split('\n')
    .filter((line) => line && !line.startsWith('#'));
// Under `npm test`, these variables would point the replayed npm at this checkout.
const HOST_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV|VITEST)/.test(name)),
);

function copy(stage, words) {
  const from = /^--from=(.*)/.exec(words[0]) && words.shift().slice('--from='.length);
  const target = words.pop();
  const ignored = linesOf('.dockerignore');
  for (const word of words) {
    const source = join(from ? path(from) : ROOT, word);
    const intoFolder = target.endsWith('/') && !statSync(source).isDirectory();
    const filter = (file) => Boolean(from) || !ignored.includes(relative(ROOT, file));
    cpSync(source, join(stage.cwd, target, intoFolder ? basename(source) : ''), {
      recursive: true,
      verbatimSymlinks: true,
      filter,
    });
  }
}

async function replay() {
  let stage;
  for (const line of linesOf('Dockerfile')) {
    const [instruction, ...words] = line.split(/\s+/);
    const rest = words.join(' ');
    if (instruction === 'FROM') stage = { root: path(words[2] ?? 'final'), env: { ...HOST_ENV } };
    else if (instruction === 'WORKDIR') mkdirSync((stage.cwd = join(stage.root, rest)), { recursive: true });
    else if (instruction === 'COPY') copy(stage, words);
    else if (instruction === 'RUN') await execute('sh', ['-c', rest], stage);
    else if (instruction === 'ENV') {
      Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split('='))));
    } else if (['ENTRYPOINT', 'CMD', 'HEALTHCHECK'].includes(instruction)) {
      stage[instruction] = JSON.parse(rest.slice(rest.indexOf('[')));
    } else if (instruction === 'USER') [stage.uid, stage.gid] = rest.split(':').map(Number);
    else if (instruction !== 'EXPOSE') throw new Error(`The replay does not know ${instruction}.`);
  }
  return stage;
}

test('the CPU image serves on the native engine, as a plain user', { timeout: 900_000 }, async (context) => {
  context.skip(!process.env.CI, 'it installs every package again, so it runs only with CI=true');
  const { cwd, env, uid, gid, ENTRYPOINT, CMD, HEALTHCHECK } = await replay();
  expect(uid).toBeGreaterThan(0);
  expect(['typescript', 'webgpu'].filter((name) => existsSync(join(cwd, 'node_modules', name)))).toEqual([]);

  chmodSync(path(), 0o755);
  const options = (port) => ({
    cwd,
    env: { ...env, TOKUN_PORT: port },
    ...(process.getuid() === 0 && { uid, gid }),
  });
  const server = await ServerProcess.run([...ENTRYPOINT, ...CMD], options('0'));
  onTestFinished(() => void server.child.kill('SIGKILL'));
  const api = client(server.url);
  const healthy = () =>
    execute(HEALTHCHECK[0], HEALTHCHECK.slice(1), options(new URL(server.url).port)).then(
      () => true,
      () => false,
    );

  expect(await healthy()).toBe(true);
  expect((await (await api.get('/info')).json()).backend).toBe('native');
  const input = 'Une unité lexicale 🙂'.repeat(500);
  expect((await api.json('/v1/decode', await api.json('/v1/embed', { input }))).data[0].text).toBe(input);
  for (const page of ['/', '/playground/server/playground/main.js', '/docs']) {
    expect((await api.get(page)).status).toBe(200);
  }
  expect(await server.stop()).toBe(0);
  expect(await healthy()).toBe(false);
});
