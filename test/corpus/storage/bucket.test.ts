// Runs from and to a bucket that behaves.
import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, test, vi } from 'vitest';
import { compareCorpus, inspectCorpus, verifyCorpus } from '../../../corpus/index.js';
import { s3 } from '../../../corpus/storage/s3.js';
import { tokun } from '../../support/cli.js';
import { collect } from '../../support/corpus.js';
import { scratchFolder } from '../../support/scratch.js';
import { bucketRuns, jsonl, textsOf } from './bucket-runs.js';

const { bucket, embed, decode, expectWhole, model } = bucketRuns();
const path = scratchFolder();
const TEXTS = textsOf(60);
const parquet = (data, options = {}) =>
  Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'text', data, type: 'STRING' }], ...options }));

test('a bucket gets the very shards that a disk gets, and a finished run is not done again', async () => {
  writeFileSync(path('in.jsonl'), jsonl(TEXTS));
  const local = await embed(path('in.jsonl'), path('local'), { keep: 'id' });
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': jsonl(TEXTS) });
  const remote = await embed(`${top}/in.jsonl`, `${top}/out/`, { keep: 'id' });
  expect(remote.shards).toEqual(local.shards);
  expect(remote.shards.length).toBeGreaterThan(2);
  await expectWhole(`${top}/out`, TEXTS);
  expect(await embed(top, `${top}/out`, { keep: 'id' })).toEqual(remote);
  await expect(embed(top, `${top}/out`, { dtype: 'float16' })).rejects.toMatchObject({
    code: 'corpus_mismatch',
  });
});

test('an object, a folder and a glob of every kind of file, with awkward keys', async () => {
  const top = await bucket.putAll(bucket.fresh(), {
    'in/1 a+b.jsonl.gz': gzipSync(jsonl(TEXTS)),
    'in/2 单位/x%20y.parquet': parquet(TEXTS, { rowGroupSize: 10 }),
    'in/3[1].zip': zipSync({ 'a.jsonl': Buffer.from(jsonl(TEXTS)) }),
    'in/4.jsonl': Buffer.from(`\ufeff${jsonl(TEXTS)}`, 'utf16le'),
    'in/README.md': 'Not data.',
    'in/.hidden': 'Not data.',
    'in-other/5.jsonl': jsonl(['another prefix']),
  });
  const all = [TEXTS, TEXTS, TEXTS, TEXTS].flat();
  for (const [input, texts] of [
    ['in', all],
    ['in/3[1].zip', TEXTS],
    ['in/**/*.parquet', TEXTS],
  ]) {
    const out = bucket.fresh();
    await embed(`${top}/${input}`, out);
    await expectWhole(out, texts);
    expect(await collect(compareCorpus(model(), out))).toEqual([]);
  }
  await embed(`${top}/in/`, path('from-bucket'));
  expect(await decode(path('from-bucket'))).toEqual(all);
  expect(await inspectCorpus([`${top}/in`])).toMatchObject({
    files: 4,
    leftOut: [{ name: `${top}/in/README.md` }],
  });
  await expect(embed(`${top}/i`, bucket.fresh())).rejects.toThrow(`${top}/i`);
});

test('more than 1,000 objects', async () => {
  const texts = Array.from({ length: 1100 }, (_, i) => `text ${String(i).padStart(4, '0')}`);
  const top = await bucket.putAll(
    bucket.fresh(),
    Object.fromEntries(texts.map((text) => [`${text}.txt`, text])),
  );
  const out = bucket.fresh();
  await embed(top, out);
  await expectWhole(out, texts);
});

test.for([
  ['jsonl', (texts) => Buffer.from(jsonl(texts))],
  ['parquet', (texts) => parquet(texts, { rowGroupSize: 300, codec: 'UNCOMPRESSED' })],
])('a large %s file is fetched at most 2.2 times, and a large shard goes in parts', async ([kind, write]) => {
  const sample = textsOf(200, 1000);
  const texts = Array.from({ length: 5000 }, (_, i) => `${i} ${sample[i % 200]}`);
  const content = write(texts);
  const top = await bucket.putAll(bucket.fresh(), { [`in.${kind}`]: content });
  await embed(top, path(kind), { taskBytes: 2 ** 18 });
  expect(bucket.proxy.fetchedBytes / content.length).toBeLessThan(2.2);

  const { shards } = await embed(top, `${top}/out`, { taskBytes: 2 ** 24 });
  expect(shards[0].embeddings.bytes).toBeGreaterThan(2 ** 26);
  await expectWhole(`${top}/out`, texts);
});

test('ranks share the planning and the tasks, at once or one after another', async () => {
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': `${jsonl(TEXTS)}bad\n` });
  const rank = (out, rank) => embed(`${top}/in.jsonl`, out, { rank, worldSize: 3, skipErrors: true });
  const manifests = await Promise.all([0, 1, 2].map((number) => rank(`${top}/a`, number)));
  expect(manifests.find(Boolean).skipped).toBe(1);
  await expectWhole(`${top}/a`, TEXTS);
  expect([await rank(`${top}/b`, 2), await rank(`${top}/b`, 0)]).toEqual([undefined, undefined]);
  await expect(verifyCorpus(`${top}/b`)).rejects.toThrow('is not finished');
  await rank(`${top}/b`, 1);
  await expectWhole(`${top}/b`, TEXTS);
});

test('of two runs that start at once with other options, one is refused', async () => {
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': jsonl(TEXTS) });
  const runs = await Promise.allSettled(
    ['int8', 'float16'].map((dtype) => embed(`${top}/in.jsonl`, `${top}/out`, { dtype })),
  );
  expect(runs.map(({ reason }) => reason?.code).sort()).toEqual(['corpus_mismatch', undefined]);
  await expectWhole(`${top}/out`, TEXTS);
});

test('a bad record stops a run, which goes on once the object is mended', async () => {
  const top = await bucket.putAll(bucket.fresh(), { 'in.jsonl': `${jsonl(TEXTS)}{"text": 1}\n` });
  await expect(embed(`${top}/in.jsonl`, `${top}/out`)).rejects.toMatchObject({ code: 'invalid_record' });
  await bucket.put(`${top}/in.jsonl`, jsonl(TEXTS.slice(0, 25)));
  await embed(`${top}/in.jsonl`, `${top}/out`);
  await expectWhole(`${top}/out`, TEXTS.slice(0, 25));
});

test("a prefix with other people's objects is refused, and verify finds what has changed", async () => {
  const top = await bucket.putAll(bucket.fresh(), {
    'in.jsonl': jsonl(TEXTS),
    'taken/deep/mine.txt': 'mine',
  });
  await expect(embed(`${top}/in.jsonl`, `${top}/taken`)).rejects.toThrow('did not make');
  const { shards } = await embed(`${top}/in.jsonl`, `${top}/out`);
  await bucket.put(`${top}/out/${shards[0].index.name}`, Buffer.alloc(shards[0].index.bytes));
  await bucket.remove(`${top}/out/${shards[1].index.name}`);
  await bucket.put(`${top}/out/99999-0000.index.npy`, 'stray');
  expect((await verifyCorpus(`${top}/out`)).problems.map(({ problem }) => problem)).toEqual([
    'altered',
    'missing',
    'not in the manifest',
  ]);
});

test('a public bucket needs no credentials, and a private one says that there are none', async () => {
  const open = await bucket.putAll(bucket.fresh('public'), { 'in.jsonl': jsonl(TEXTS) });
  for (const name of ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_REGION']) {
    vi.stubEnv(name, undefined);
  }
  await embed(open, path('public'));
  expect(await decode(path('public'))).toEqual(TEXTS);
  await expect(s3.stat('s3://private/ready')).rejects.toThrow('no AWS credentials were found');
});

test('the command line takes its endpoint and credentials from a profile, and its input from a pipe', async () => {
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret } = process.env;
  const endpoint = bucket.proxy.url.replace('127.0.0.1', 'localhost');
  writeFileSync(
    path('config'),
    `[profile mine]\nendpoint_url = ${endpoint}\naws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`,
  );
  const unset = Object.fromEntries(
    [
      'ACCESS_KEY_ID',
      'SECRET_ACCESS_KEY',
      'ENDPOINT_URL',
      'ENDPOINT_URL_S3',
      'SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED',
    ].map((name) => [`AWS_${name}`, undefined]),
  );
  const env = { ...unset, AWS_PROFILE: 'mine', AWS_CONFIG_FILE: path('config') };
  const out = bucket.fresh();
  const embedded = await tokun(['corpus', 'embed', '--out', out], { input: 'one\ntwo\n', env });
  expect(embedded).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Warning') });
  expect((await tokun(['corpus', 'decode', out], { env })).stdout).toBe('{"text":"one"}\n{"text":"two"}\n');
  expect((await tokun(['corpus', 'verify', out], { env })).stdout).toContain('is whole');
  await expectWhole(out, ['one', 'two']);
});
