// The server as a process: settings, signals and crashes.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { ServerProcess } from '../../bench/server-process.js';
import { packageFile } from '../../io/package-files.js';
import { probeEnvironment } from '../engines/probed.js';
import { spawnServer, tokun } from '../support/cli.js';
import { rawClient } from '../support/service.js';
import { needCommand, onlyInCi } from '../support/tools.js';

const LARGE = JSON.stringify({ input: 'x'.repeat(16_384 * 16) });
const workerOf = ({ child }) => Number(execFileSync('pgrep', ['-P', String(child.pid)]));

test('it binds 127.0.0.1, logs its choice of engine as JSON, and takes flags over variables', async () => {
  const server = await spawnServer(['--max-inputs', '3'], {
    TOKUN_MAX_INPUTS: '2',
    TOKUN_MAX_TOKENS: '9',
    TOKUN_HOST: '',
  });
  expect((await (await server.get('/info')).json()).limits).toMatchObject({ maxInputs: 3, maxTokens: 9 });
  expect(await server.stop()).toBe(0);
  const messages = server.log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  expect(messages).toContain(`listening on ${server.url}`);
  expect(messages.join('\n')).toMatch(/serving on the \w+ engine/);
  expect(server.log).not.toContain('no API key');
});

test.each([
  [[], true],
  [['--api-key', 'secret'], false],
])('on a public address with %j, it warns: %s', async (flags, warns) => {
  const server = await spawnServer(['--host', '0.0.0.0', ...flags]);
  await server.stop();
  expect(server.log.includes('no API key')).toBe(warns);
  expect(server.log).not.toContain('secret');
});

test('a busy port is one line', async () => {
  const { port } = new URL((await spawnServer()).url);
  expect(await tokun(['serve', '--port', port])).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^tokun: Cannot listen on 127.0.0.1:\d+: the port is in use.*--port.\n$/),
  });
});

test.each([
  [['--port', '70000'], {}, '--port must be at most 65535.'],
  [[], { TOKUN_MAX_TOKENS: 'many' }, 'TOKUN_MAX_TOKENS must be a number.'],
  [
    [],
    { TOKUN_API_KEY: '' },
    'TOKUN_API_KEY must be visible ASCII characters, with no spaces, and not empty.',
  ],
  [[], { TOKUN_REQUIRE_GPU: 'perhaps' }, 'TOKUN_REQUIRE_GPU must be a boolean.'],
  [
    ['--cors-origin', 'example.com'],
    {},
    '--cors-origin must be * or origins such as https://example.com, with commas between.',
  ],
  [['--idle-timeout', '0'], { TOKUN_PORT: 'tcp://tokun:3000' }, '--idle-timeout must be above 0.'],
])('a bad setting is one line: %j %j', async (flags, env, message) => {
  expect(await tokun(['serve', ...flags], { env })).toEqual({
    code: 2,
    stdout: '',
    stderr: `tokun: ${message}\n`,
  });
});

test('SIGTERM finishes an upload and a slow download, and refuses new work meanwhile', async () => {
  const server = await spawnServer();
  const [sender, reader] = [await rawClient(server.url), await rawClient(server.url)];
  await sender.post('/v1/roundtrip', '{"input":', { 'content-length': 14 });
  await reader.post('/v1/embed', LARGE);
  await expect.poll(() => server.metric('tokun_requests_in_progress')).toBe(2);

  const exited = server.stop();
  await expect.poll(async () => (await server.get('/ready')).status).toBe(503);
  expect(await server.error('/v1/embed', { input: 'a' })).toMatchObject({
    status: 503,
    code: 'shutting_down',
  });
  expect((await server.get('/health')).status).toBe(200);

  await sender.write('"hi"}');
  const [sent, read] = await Promise.all([sender.readAll(), reader.readAll()]);
  expect(sent).toContain('"text":"hi"');
  expect(read.slice(-12)).toBe(']]}]}\r\n0\r\n\r\n');
  expect(await exited).toBe(0);
});

test('SIGTERM to `npm start` reaches the server', async () => {
  const server = await ServerProcess.run(['npm', 'start', '--ignore-scripts', '--', '--port', '0'], {
    cwd: packageFile('.'),
  });
  expect(await server.stop()).toBe(0);
  expect(server.log).toContain('SIGTERM');
});

test.for(['pause', 'destroy'])(
  'it serves and stops though the reader of its log does %s()',
  async (action, context) => {
    onlyInCi(context);
    const server = await spawnServer();
    server.child.stderr[action]();
    for (let i = 0; i < 2000; i++) await (await server.get('/v1/models')).text();
    server.child.kill('SIGTERM');
    expect(await once(server.child, 'exit')).toEqual([0, null]);
  },
);

test('a request that never ends cannot hold up the exit', async () => {
  const server = await spawnServer(['--shutdown-timeout', '0.2']);
  await (await rawClient(server.url)).post('/v1/embed', '{', { 'content-length': 14 });
  await expect.poll(() => server.metric('tokun_requests_in_progress')).toBe(1);
  expect(await server.stop()).toBe(1);
  expect(server.log).toContain('--shutdown-timeout');
});

test('a request outlives the crash of its worker, and the worker does not outlive the server', async (context) => {
  needCommand(context, 'pgrep');
  const server = await spawnServer(['--backend', 'tensorflow'], probeEnvironment('wasm'));
  const first = workerOf(server);
  process.kill(first, 'SIGSTOP');
  const reply = server.json('/v1/roundtrip', { input: 'survivor' });
  await expect.poll(() => server.metric('tokun_queued_tokens')).toBe(1);
  process.kill(first, 'SIGKILL');
  expect((await reply).data[0].text).toBe('survivor');
  expect([await server.metric('tokun_engine_crashes_total'), (await server.get('/ready')).status]).toEqual([
    1, 200,
  ]);

  const second = workerOf(server);
  server.child.kill('SIGKILL');
  await once(server.child, 'exit');
  const running = () =>
    execFileSync('ps', ['-eo', 'pid=,stat='], { encoding: 'utf8' }).match(
      new RegExp(`^ *${second} [^Z]`, 'm'),
    );
  await expect.poll(running).toBeNull();
});

test('when workers cannot be kept alive, the server exits 1', async (context) => {
  needCommand(context, 'pgrep');
  const server = await spawnServer(['--backend', 'tensorflow'], probeEnvironment('wasm'));
  const first = workerOf(server);
  process.kill(first, 'SIGKILL');
  await expect.poll(() => server.log).toContain('replacing the tensorflow engine');
  const killer = setInterval(
    () => execFileSync('sh', ['-c', `pkill -KILL -P ${server.child.pid} || true`]),
    50,
  );
  expect(await server.exited.finally(() => clearInterval(killer))).toBe(1);
  expect(server.log).toContain('could not be replaced');
});
