// Workers that share nothing but a bucket and a queue.
import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { passOn } from '../../../bench/bucket/proxy.js';
import { CLI } from '../../../bench/server-process.js';
import { runCorpusWorker } from '../../../corpus/index.js';
import { packageFile } from '../../../io/package-files.js';
import { spoiling } from '../../support/bucket.js';
import { startRedis } from '../../support/redis.js';
import { scratchFolder } from '../../support/scratch.js';
import { execute, need, onlyInCi } from '../../support/tools.js';
import { bucketRuns, jsonl, textsOf } from './bucket-runs.js';

const { bucket, embed, expectWhole, model } = bucketRuns();
const path = scratchFolder();
const TEXTS = textsOf(300);

test('three workers with no folder in common finish a run, though one is killed in an upload', async (context) => {
  onlyInCi(context);
  const redis = await startRedis(context);
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': jsonl(TEXTS) });
  const workers = [0, 1, 2].map((number) => {
    const home = path(`worker-${number}`);
    mkdirSync(home);
    const env = { ...process.env, HOME: home, TMPDIR: home, AWS_SDK_UA_APP_ID: `worker-${number}` };
    const child = spawn(process.execPath, [CLI, 'corpus', 'worker', '--redis', redis.url], {
      cwd: home,
      env,
      stdio: 'ignore',
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  });
  // No upload goes on until each worker has begun one, and the first worker's never does.
  const uploaders = new Set();
  bucket.proxy.handle = spoiling(
    ({ method, url }) => method === 'PUT' && url.includes('embeddings'),
    async (exchange) => {
      const number = Number(/worker-(\d)/.exec(exchange.incoming.headers['user-agent'])[1]);
      uploaders.add(number);
      await expect.poll(() => uploaders.size).toBe(3);
      return number === 0 ? workers[0].kill('SIGKILL') : passOn(exchange);
    },
  );
  await embed(`${top}/in.jsonl`, `${top}/out`, { redis: redis.url });
  expect(workers[0].signalCode).toBe('SIGKILL');
  await expect.poll(() => [1, 2].flatMap((number) => readdirSync(path(`worker-${number}`)))).toEqual([]);
  await expectWhole(`${top}/out`, TEXTS);
});

test('a job whose data Redis has evicted is queued again', async (context) => {
  const redis = await startRedis(context);
  const texts = TEXTS.slice(0, 40);
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': jsonl(texts) });
  const run = embed(`${top}/in.jsonl`, `${top}/out`, { redis: redis.url });
  const jobs = async () => (await redis.call('keys', 'bull:tokun-corpus:*-*')).split('\n').filter(Boolean);
  await expect.poll(jobs).not.toEqual([]);
  await redis.call('del', ...(await jobs()));

  const stop = new AbortController();
  const working = runCorpusWorker(model(), { redis: redis.url, signal: stop.signal });
  await run.finally(() => stop.abort());
  await working;
  await expectWhole(`${top}/out`, texts);
});

test('PyTorch reads a corpus from the bucket as from the disk, in workers, within its cache', async (context) => {
  const python = packageFile('.cache/venv-torch/bin/python');
  need(context, existsSync(python), 'PyTorch (node scripts/install-torch.js)');
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': jsonl([...textsOf(150, 1000), '', 'end']) });
  for (const out of [`${top}/out`, path('local')]) {
    await embed(`${top}/in.jsonl`, out, { dtype: 'float32', taskBytes: 60_000 });
  }
  const program = `
import pathlib, sys, fsspec, pytest, torch
from tokun_torch import CorpusDataset
url, folder, cache = sys.argv[1:]
remote = CorpusDataset(url, 700, cache_dir=cache, cache_bytes=2**22)
local = CorpusDataset(folder, 700)
for given, expected in zip(torch.utils.data.DataLoader(remote, None, num_workers=1), local, strict=True):
    torch.testing.assert_close(given, expected, rtol=0, atol=0)
for number in (0, 77, 150, 151):
    given, expected = remote.documents[number], local.documents[number]
    assert torch.equal(given["embeddings"], expected["embeddings"]) and given["id"] == number
print(sum(file.stat().st_size for file in pathlib.Path(cache).glob("*/*")))

first = remote.manifest["shards"][0]["embeddings"]
opened = CorpusDataset(url, 700, cache_dir=cache + "-empty")
fsspec.filesystem("s3").pipe(f"{url}/{first['name']}", bytes(first["bytes"]))
with pytest.raises(OSError, match="has changed"):
    opened[0]
with pytest.raises(FileNotFoundError, match="has no manifest.json"):
    CorpusDataset(url + "-other", 700)`;
  const env = { ...process.env, PYTHONPATH: packageFile('python'), AWS_PROFILE: undefined };
  const { stdout } = await execute(python, ['-c', program, `${top}/out`, path('local'), path('cache')], {
    env,
  });
  expect(Number(stdout)).toBeGreaterThan(2 ** 20);
  expect(Number(stdout)).toBeLessThanOrEqual(2 ** 22);
});
