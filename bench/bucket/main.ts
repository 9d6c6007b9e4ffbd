// What a corpus run costs from a bucket to a bucket, at two sizes, with and without a delay on every request.
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { table } from '../../cli/io.js';
import { s3 } from '../../corpus/storage/s3.js';
import { mapAtOnce } from '../../io/overlap.js';
import { embedJsonl, scratch, writeJsonl } from '../corpus-run.js';
import { whole } from '../report.js';
import { passOn, Proxy } from './proxy.js';
import { awsEnvironment, startSeaweed } from './seaweed.js';

const DELAY_MS = 30;
const CASES = [
  { megabytes: 20, files: 1 },
  { megabytes: 200, files: 1 },
  { megabytes: 2, files: 1000 },
  { megabytes: 20, files: 10_000 },
];

const server = await startSeaweed();
const proxy = await Proxy.start(server.url);
const temporary = join(scratch, 'temporary');
mkdirSync(temporary);
Object.assign(process.env, awsEnvironment(proxy.url), { TMPDIR: temporary });

/** Gives the bytes that were put. */
async function putInput(folder: string, megabytes: number, files: number): Promise<number> {
  const lines = readFileSync(writeJsonl(megabytes), 'utf8').split(/(?<=\n)/);
  const lineAt = (file: number): number => Math.round((file * lines.length) / files);
  const sizes = await mapAtOnce([...Array(files).keys()], 8, async (file) => {
    const content = Buffer.from(lines.slice(lineAt(file), lineAt(file + 1)).join(''));
    await s3.put(`${folder}/${file}.jsonl`, content);
    return content.length;
  });
  return sizes.reduce((sum, size) => sum + size, 0);
}

/** What the run holds on the local disk now. Its files may go at any moment. */
function scratchBytes(): number {
  try {
    const names = readdirSync(temporary, { recursive: true, encoding: 'utf8' });
    return names.reduce((sum, name) => sum + statSync(join(temporary, name)).size, 0);
  } catch {
    return 0;
  }
}

async function measure(
  input: string,
  delayMs: number,
): Promise<Record<'seconds' | 'characters' | 'peak' | 'disk' | 'requests' | 'fetched', number>> {
  const counts = { disk: 0, requests: 0, fetched: 0 };
  proxy.requests = 0;
  proxy.fetchedBytes = 0;
  proxy.handle = async (exchange) => {
    // The benchmark's own look at the result comes after the run, and is neither counted nor delayed.
    const isRun = exchange.incoming.headers['user-agent']?.includes('app/run');
    if (isRun) await setTimeout(delayMs);
    await passOn(exchange);
    if (!isRun) return;
    counts.requests++;
    counts.fetched = proxy.fetchedBytes;
  };
  const watch = setInterval(() => (counts.disk = Math.max(counts.disk, scratchBytes())), 100);
  const running = embedJsonl(input, ['--accept', 'duplicate'], `${input}-${delayMs}`, {
    AWS_SDK_UA_APP_ID: 'run',
  });
  return { ...(await running.finally(() => clearInterval(watch))), ...counts };
}

const rows = [];
for (const { megabytes, files } of CASES) {
  const name = `${megabytes} MB in ${files === 1 ? 'one file' : `${whole(files)} files`}`;
  console.error(name);
  const input = `s3://private/${megabytes}-${files}`;
  const bytes = await putInput(input, megabytes, files);
  const near = await measure(input, 0);
  const far = await measure(input, DELAY_MS);
  rows.push([
    name,
    whole(near.characters / near.seconds),
    `${whole((100 * near.seconds) / far.seconds)}%`,
    `${whole(Math.max(near.peak, far.peak))} MB`,
    `${whole(Math.max(near.disk, far.disk) / 1e6)} MB`,
    (far.fetched / bytes).toFixed(2),
    whole(far.requests),
    whole((far.requests * 1e9) / bytes),
  ]);
}
const heads = [
  'characters a second',
  `with ${DELAY_MS} ms`,
  'peak memory',
  'local disk',
  'fetched over input',
  'requests',
  'for each GB',
];
console.log(table([['bucket to bucket', ...heads], ...rows]));
proxy.close();
await server.stop();
