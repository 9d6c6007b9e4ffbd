// What users have stored. These values, and the fixtures, may be added to, never changed.
import { createHash } from 'node:crypto';
import { cpSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { compareCorpus, decodeCorpus, embedCorpus, verifyCorpus } from '../../corpus/index.js';
import { SEPARATORS, dequantize, Tokun } from '../../index.js';
import { packageFile } from '../../io/package-files.js';
import { readNpy } from '../../io/npy.js';
import { collect } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedService } from '../support/service.js';
import { largestDifference } from '../support/weights.js';

const service = sharedService();
const path = scratchFolder();
let v1;
beforeAll(async () => (v1 = await Tokun.load({ weights: 'tokun-16x4-v1' })));
afterAll(() => v1.dispose());
const fixture = (name) => packageFile(`test/compatibility/fixtures/${name}`);

const STORED = {
  model: 'tokun-16x4-v1-ea678c30',
  dim: 256,
  dtype: 'int8',
  encoding: 'base64',
  scale: 0.0439453125,
  data: [
    {
      index: 0,
      length: 11,
      tokens: 1,
      embeddings:
        '+PcABOka5AcK/AjMDQMTAxDR9/YqDOsYCxYA+vECDigK+ioH2/n2BfIPzx0GBP7e+AsKA/Ef+AnfBRgUAQoPMvTu9hb+8PgR4gUC9wju9hYpBATZBAL1GO4QECEL7QwC+/gDOgHj9ODg7+npE+/k/w37JNsk++75Dhfx3cbP9RYU6vT0AewPGifu+RLx7hPk3PXs9zYO6/ouAQLT9d4A/zDg8gYIA/gR0hD7/vX5H+UJCxMF8gst/wz4HiMRHPgmGA/66+Um2PIP8xIB3R7/JBH1+O3PKBTV7OIbBvv38wv0CAbbCinv8gTV6QUHI/b0+jD3OBjw7u0PB/768vfr2g==',
    },
  ],
};

test.each([
  ['v1', '7e7ee2bc25c40ac612cd521ada5b2c22e01d96ac35515ade57cb56c1d7dd5c90'],
  ['v2', 'c18c5d8e6bfbe2e6be3b1c396afb7bb2a11e5bec2ee8e3a1286c5cbc2a2c9e23'],
])('the %s weights are the released bytes', (version, hash) => {
  const file = readFileSync(packageFile(`weights/tokun-16x4-${version}.safetensors`));
  expect(createHash('sha256').update(file).digest('hex')).toBe(hash);
});

test('stored v1 embeddings decode, and the same text still gets them', async () => {
  expect((await service.json('/v1/decode', STORED)).data).toEqual([{ index: 0, text: 'Une unité 🙂' }]);
  const [{ embeddings }] = await v1.embed(['Une unité 🙂']);
  expect(
    largestDifference(embeddings.subarray(0, 4), [-0.372629, -0.381171, -0.001197, 0.196077]),
  ).toBeLessThan(1e-4);
});

test('a seed gives the same noise', async () => {
  const { data } = await v1.roundTrip(['Une unité lexicale'], { noise: 0.4, seed: 1 });
  expect(data[0].text).toBe('筕n=丠un䑩té lꭥxic쌉le');
});

const TEXT = 'Une unité 🙂, 单位\0';

test.each(['float32', 'float16', 'int8'])('a stored %s reply and .npy file decode', async (dtype) => {
  const reply = readFileSync(fixture(`${dtype}.json`));
  expect((await service.json('/v1/decode', reply)).data).toEqual([{ index: 0, text: TEXT }]);
  const embeddings = dequantize(readNpy(readFileSync(fixture(`${dtype}.npy`))), service.tokun.info.int8Scale);
  expect(await service.tokun.decode([{ embeddings, length: 16 }])).toEqual([TEXT]);
});

test('a stored tokun-corpus/1 folder is whole, and decodes', async () => {
  const { manifest, problems } = await verifyCorpus(fixture('corpus-1'));
  expect({ problems, skipped: manifest.skipped, shards: manifest.shards.length }).toEqual({
    problems: [],
    skipped: 1,
    shards: 2,
  });
  expect(await collect(decodeCorpus(service.tokun, fixture('corpus-1')))).toEqual([
    { text: TEXT, id: 9007199254740993n, source: 'a.jsonl', line: 1 },
    { text: '', id: 'empty', source: 'a.jsonl', line: 3 },
    { text: 'A line of more than one token.', source: 'b.txt', line: 1 },
  ]);
});

test('an unfinished run of 0.1 resumes, and reads its inputs as that version did', async () => {
  const [out, inputs] = [path('resumed'), [fixture('unfinished-1/inputs')]];
  cpSync(fixture('unfinished-1/out'), out, { recursive: true });
  const manifest = await embedCorpus(service.tokun, inputs, {
    out,
    dtype: 'int8',
    taskBytes: 30,
    skipErrors: true,
  });
  expect(manifest).toMatchObject({ format: 'tokun-corpus/1', model: 'tokun-16x4-v1-ea678c30', skipped: 1 });
  const texts = (await collect(decodeCorpus(service.tokun, out))).map(({ text }) => text);
  expect(texts).toEqual(['About', 'first', 'second', 'third', 'a, "b"', 'c']);
  expect(await collect(compareCorpus(service.tokun, out))).toEqual([]);
});

test('a document that 0.1 clipped in int8 is found', async () => {
  const inputs = [fixture('changed-1/rows.jsonl')];
  expect(await collect(compareCorpus(service.tokun, fixture('changed-1/out'), { inputs }))).toEqual([
    { index: 1, id: 'b', source: 'rows.jsonl', line: 2, problem: 'differs from its input' },
  ]);
});

test('a stored tokun-corpus/2 folder, cut at words, is whole, and decodes', async () => {
  expect((await verifyCorpus(fixture('corpus-2'))).problems).toEqual([]);
  expect(await collect(decodeCorpus(v1, fixture('corpus-2')))).toEqual([
    { text: 'to be  or\0 not 🙂 齲潇购葐傰缨媕礸雱緫阼煮採前痚藪\0', id: 'a', source: 'a.jsonl', line: 1 },
    { text: '', id: 2, source: 'a.jsonl', line: 2 },
  ]);
});

test('a run of 0.2 reads its inputs as that version did, whether unfinished or whole', async () => {
  const [out, inputs] = [path('resumed-2'), [fixture('unfinished-2/inputs')]];
  cpSync(fixture('unfinished-2/out'), out, { recursive: true });
  const options = { out, dtype: 'int8', taskBytes: 30, skipErrors: true };
  expect(await embedCorpus(service.tokun, inputs, options)).toMatchObject({ reader: 2, skipped: 1 });
  for (const folder of [out, fixture('unfinished-2/whole')]) {
    cpSync(folder, path('compared'), { recursive: true }); // comparing unpacks an archive there
    expect((await collect(decodeCorpus(service.tokun, folder))).map(({ text }) => text)).toEqual([
      'u\x02a\x03b\x02\x03',
      'u\x02b\x03',
      '[{"role":"u","content":"c"}]',
      '"typed"',
      'sidecar',
      'member',
      'sampled',
    ]);
    expect(await collect(compareCorpus(service.tokun, path('compared'), { inputs }))).toEqual([]);
  }
});

test('a stored folder with kept fields is whole, and decodes', async () => {
  expect((await verifyCorpus(fixture('kept-3'))).problems).toEqual([]);
  expect(await collect(decodeCorpus(service.tokun, fixture('kept-3')))).toMatchObject([
    { text: 'Une unité', id: 'https://example.org/é', kept: { n: 9007199254740993n, 'meta.tags': ['a'] } },
    { text: '', kept: { n: null, 'meta.tags': null } },
  ]);
});

test('a folder of 0.2 with every separator and every chat escape decodes, and is what its input still gives', async () => {
  const stored = fixture('marks-2/out');
  const documents = await collect(decodeCorpus(service.tokun, stored));
  expect(documents.map(({ text }) => text)).toEqual([
    [...SEPARATORS].join('x'),
    'user\x02\x10B\x10C\x10P\x03',
  ]);
  const options = { out: path('marks'), dtype: 'int8', align: 'words' };
  const { tokens } = await embedCorpus(
    service.tokun,
    [fixture('marks-2/text.jsonl'), fixture('marks-2/chat.jsonl')],
    options,
  );
  expect(await collect(decodeCorpus(service.tokun, options.out))).toMatchObject(
    documents.map(({ text }) => ({ text })),
  );
  expect(tokens).toBe((await verifyCorpus(stored)).manifest.tokens);
});
