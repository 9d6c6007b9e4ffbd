// One timed run of `tokun corpus embed`, on JSONL made of the declarations.
import { execFile } from 'node:child_process';
import { closeSync, fsyncSync, mkdirSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { readManifest } from '../corpus/index.js';
import { filesOf } from '../corpus/store/manifest.js';
import { openFolder } from '../corpus/store/open-folder.js';
import { packageFile } from '../io/package-files.js';
import { CLI } from './server-process.js';
import { declarations } from './udhr.js';

const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.log(process.resourceUsage().maxRSS))';

mkdirSync(packageFile('.cache'), { recursive: true });
export const scratch = mkdtempSync(packageFile('.cache/corpus-')); // on a disk, which /tmp may not be
process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));

export interface CorpusRun {
  seconds: number;
  characters: number;
  /** Resident memory, in MB. */
  peak: number;
  outputBytes: number;
}

/** Writes about `megabytes` of JSONL: records of five lines of the declarations, or one record. */
export function writeJsonl(megabytes: number, oneRecord = false): string {
  const lines = declarations().flatMap((text) => text.split('\n'));
  const texts = [];
  for (let bytes = 0, at = 0; bytes < megabytes * 1e6; at = (at + 5) % (lines.length - 5)) {
    texts.push(lines.slice(at, at + 5).join('\n'));
    bytes += Buffer.byteLength(texts[texts.length - 1]) + (oneRecord ? 4 : 28);
  }
  const records = (oneRecord ? [texts.join('')] : texts).map(
    (text, id) => `${JSON.stringify({ id, text })}\n`,
  );
  const path = join(scratch, `${megabytes}-${oneRecord}.jsonl`);
  writeFileSync(path, records.join(''));
  return path;
}

/** One record whose every character is a token, when it is cut at words. */
export function writeSpaces(): string {
  const path = join(scratch, 'spaces.jsonl');
  writeFileSync(path, JSON.stringify({ text: `x${' '.repeat(1e6)}` }));
  return path;
}

/** Embeds it to int8, timed from launch to exit, with every shard on the disk or in the bucket. */
export async function embedJsonl(
  input: string,
  flags: string[] = [],
  out = join(scratch, 'out'),
  env: NodeJS.ProcessEnv = {},
): Promise<CorpusRun> {
  const command = ['corpus', 'embed', input, '--out', out, '--dtype', 'int8', '--backend', 'native'];
  const started = performance.now();
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--import', REPORT_PEAK, CLI, ...command, ...flags],
    { env: { ...process.env, ...env } },
  );
  const seconds = (performance.now() - started) / 1000;
  const peak = (Number(stdout.trim().split('\n').at(-1)) * 1024) / 1e6;
  const { characters, shards } = await readManifest(out);
  const outputBytes = shards.flatMap(filesOf).reduce((sum, { bytes }) => sum + bytes, 0);
  await openFolder(out).storage.remove(out);
  return { seconds, characters, outputBytes, peak };
}

/** The seconds that it takes merely to write and sync so many bytes. */
export function diskSeconds(bytes: number): number {
  const path = join(scratch, 'bytes');
  const block = Buffer.alloc(2 ** 22, 'tokun');
  const started = performance.now();
  const file = openSync(path, 'w');
  for (let written = 0; written < bytes; written += block.length) writeFileSync(file, block);
  fsyncSync(file);
  closeSync(file);
  const seconds = (performance.now() - started) / 1000;
  rmSync(path);
  return seconds;
}
