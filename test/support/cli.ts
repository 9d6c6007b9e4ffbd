import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { CLI, ServerProcess } from '../../bench/server-process.js';
import { client } from './service.js';

export async function tokun(args, { input = '', env = {} } = {}) {
  const child = spawn(process.execPath, [CLI, ...args], { env: { ...process.env, ...env } });
  child.stdin.on('error', () => {}).end(input);
  const [stdout, stderr, [code]] = await Promise.all([
    bytes(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { code, stdout, stderr };
}

/** As text, but keeping a leading U+FEFF. */
async function bytes(stream) {
  return Buffer.concat(await stream.toArray()).toString();
}

/** `tokun serve` in a process of its own, for one test. */
export async function spawnServer(flags = [], env = {}) {
  const server = await ServerProcess.start(flags, { env: { ...process.env, ...env } });
  onTestFinished(() => void server.child.kill('SIGKILL'));
  return Object.assign(server, client(server.url));
}
