// Many small requests, sent by wrk: a client in Node would take the cores that the server needs.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Tokun } from '../index.js';
import { packageFile } from '../io/package-files.js';
import { chunksOf } from '../server/wire/chunks.js';
import { embedFormat, embedJson } from '../server/wire/replies.js';
import { sampleText } from './udhr.js';

export const CLIENTS = 64;
const CHARACTERS = 1000;
export const TOKENS_EACH = Math.ceil(CHARACTERS / 16);

export interface WrkResult {
  right: number;
  /** 429 with Retry-After. */
  refused: number;
  /** Any other reply, and socket errors. */
  failed: number;
  seconds: number;
  /** Milliseconds. */
  p99: number;
}

/** Writes a text for each client, with the reply that the library gives for it alone. Returns their folder. */
export async function writeCases(): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), 'tokun-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  const tokun = await Tokun.load({ backend: 'native' });
  for (let client = 0; client < CLIENTS; client++) {
    const input = sampleText(CHARACTERS, client * 8);
    const documents = await tokun.embed([input]);
    if ((await tokun.decode(documents))[0] !== input) throw new Error('A text did not come back.');
    const reply = embedJson(documents, embedFormat(tokun.info, 'float32', 'base64'));
    writeFileSync(join(folder, `${client}.request`), JSON.stringify({ input, encoding: 'base64' }));
    writeFileSync(join(folder, `${client}.reply`), Buffer.concat([...chunksOf(reply)]));
  }
  await tokun.dispose();
  return folder;
}

export async function wrk(
  url: string,
  cases: string,
  { connections = CLIENTS, seconds = 10 },
): Promise<WrkResult> {
  const { stdout } = await promisify(execFile)('wrk', [
    ...[`-t${CLIENTS}`, `-c${connections}`, `-d${seconds}s`, '--timeout=30s'],
    ...['-s', packageFile('bench/verify.lua'), `${url}/v1/embed`, '--', cases],
  ]).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'ENOENT' ? new Error('This benchmark needs wrk: apt-get install wrk') : error;
  });
  return JSON.parse(stdout.slice(stdout.lastIndexOf('{'))) as WrkResult;
}
