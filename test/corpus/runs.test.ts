import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { decodeCorpus, embedCorpus, verifyCorpus } from '../../corpus/index.js';
import { filesUnder } from '../../corpus/storage/walk.js';
import { quantize, Tokun } from '../../index.js';
import { saveWeights } from '../../model/weights-file.js';
import { readNpy } from '../../io/npy.js';
import { collect, jsonl, records, snapshot } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';
import { AWKWARD } from '../support/texts.js';
import { randomWeights } from '../support/weights.js';

const path = scratchFolder();
const rows = records(120, 60);
const small = { dtype: 'int8', taskBytes: 4000 };
let tokun, other, unbroken;

const file = (name, content) => (writeFileSync(path(name), content), path(name));
const embed = (inputs, out, options = {}, model = tokun) =>
  embedCorpus(model, [inputs].flat(), { out: path(out), ...small, ...options });
const decoded = (out, model = tokun) => collect(decodeCorpus(model, path(out)));
const shardsIn = (out) => readdirSync(path(out)).filter((name) => name.endsWith('.embeddings.npy'));
const mismatch = (part) => ({ code: 'corpus_mismatch', message: expect.stringContaining(part) });

beforeAll(async () => {
  await saveWeights(path('other.safetensors'), randomWeights([4]));
  [tokun, other] = await Promise.all([Tokun.load(), Tokun.load({ weights: path('other.safetensors') })]);
  await embed(file('rows.jsonl', jsonl(rows)), 'unbroken');
  unbroken = snapshot(path('unbroken'));
});
afterAll(() => Promise.all([tokun.dispose(), other.dispose()]));

test.each(['float32', 'float16', 'int8'])(
  '%s shards hold what embed gives, and decode exactly',
  async (dtype) => {
    const input = file(
      'awkward.jsonl',
      jsonl(AWKWARD.map((text, i) => ({ text, id: i % 2 ? `d${i}` : null }))),
    );
    const manifest = await embed(input, dtype, { dtype });
    const documents = await tokun.embed(AWKWARD);
    const all = Float32Array.from(documents.flatMap(({ embeddings }) => [...embeddings]));
    expect(manifest).toMatchObject({
      format: 'tokun-corpus/1',
      model: tokun.info.model,
      dtype,
      documents: 12,
      tokens: all.length / 256,
    });
    expect(readNpy(readFileSync(path(dtype, manifest.shards[0].embeddings.name)))).toEqual(
      quantize(all, dtype, manifest.scale),
    );
    expect(await decoded(dtype)).toEqual(
      AWKWARD.map((text, i) => ({ text, id: i % 2 ? `d${i}` : undefined, source: input, line: i + 1 })),
    );
  },
);

test('--encoding takes the names that Python users know', async () => {
  const { inputs } = await embed(file('sig.txt', '\ufeffé'), 'sig', { encoding: 'utf-8-sig' });
  expect([inputs[0].encoding, (await decoded('sig'))[0].text]).toEqual(['utf-8', 'é']);
  await expect(embed(path('sig.txt'), 'sig', { encoding: 'klingon' })).rejects.toMatchObject({
    code: 'unsupported_charset',
  });
});

test('a long document is embedded in slices, as if whole', async () => {
  const text = `x${'é🙂\r\n'.repeat(36_000)}`;
  const { shards, characters } = await embed(file('long.txt', text), 'long', { split: 'file' });
  const { embeddings } = await tokun.embedPacked([text], { dtype: 'int8' });
  expect(characters).toBe(144_001);
  expect(
    Buffer.compare(
      Buffer.from(readNpy(readFileSync(path('long', shards[0].embeddings.name))).buffer),
      Buffer.from(embeddings.buffer),
    ),
  ).toBe(0);
  expect((await decoded('long'))[0].text === text).toBe(true);
});

test('folders and globs are read in order, without hidden files or the output', async () => {
  mkdirSync(path('tree/sub (1)'), { recursive: true });
  for (const name of ['b.txt', 'a.txt', '.hidden', 'sub (1)/c.txt']) file(`tree/${name}`, name);
  await embed([path('tree'), path('tree/*.txt')], 'tree/out');
  const before = snapshot(path('tree/out'));
  await embed([path('tree'), path('tree/*.txt')], 'tree/out');
  expect(snapshot(path('tree/out'))).toEqual(before);
  expect((await decoded('tree/out')).map(({ text }) => text)).toEqual([
    'a.txt',
    'b.txt',
    'sub (1)/c.txt',
    'a.txt',
    'b.txt',
  ]);
  await expect(embed(path('tree/*.csv'), 'none')).rejects.toThrow('matches no files');
});

test('links are followed but for loops, and one that leads nowhere is an error', async () => {
  for (const name of ['linked', 'part', 'part2']) mkdirSync(path(name));
  for (const name of ['linked/a.txt', 'part/b.txt', 'part2/c.txt']) file(name, name);
  const links = { 'linked/loop': 'linked', 'linked/p': 'part', 'part/next': 'part2', 'part2/back': 'part' };
  for (const [link, target] of Object.entries(links)) symlinkSync(path(target), path(link), 'dir');
  await embed(path('linked'), 'links');
  expect((await decoded('links')).map(({ text }) => text)).toEqual([
    'linked/a.txt',
    'part/b.txt',
    'part2/c.txt',
  ]);

  symlinkSync(path('unmounted'), path('linked/gone.jsonl'));
  await expect(embed(path('linked'), 'dangling')).rejects.toThrow('gone.jsonl": no such file');
  expect((await embed(path('linked/*.txt'), 'dangling')).documents).toBe(1);
});

test('a folder that cannot be listed is an error, not an empty one', async () => {
  symlinkSync(path('circle'), path('circle')); // unlike a permission, this stops root too
  await expect(filesUnder(path('circle'))).rejects.toThrow(/Cannot read ".*circle.*too many symbolic links/);
});

test("a line end in a file's name does not hide it", async () => {
  mkdirSync(path('odd'));
  const name = file('odd/a\nb.txt', 'a');
  expect(await filesUnder(path('odd'))).toEqual([name]);
});

test("someone else's .work folder is left alone", async () => {
  mkdirSync(path('busy/.work'), { recursive: true });
  file('busy/.work/notes.txt', 'mine');
  await expect(embed(path('rows.jsonl'), 'busy')).rejects.toMatchObject(mismatch('notes.txt'));
  expect(readdirSync(path('busy/.work'))).toEqual(['notes.txt']);
});

test('ranks, in any order, give the same bytes, and the last writes the manifest', async () => {
  const rank = (rank) => embed(path('rows.jsonl'), 'ranks', { rank, worldSize: 3 });
  expect([await rank(2), await rank(0)]).toEqual([undefined, undefined]);
  await expect(decoded('ranks')).rejects.toThrow('is not finished');
  expect((await rank(1)).documents).toBe(rows.length);
  expect(snapshot(path('ranks'))).toEqual(unbroken);
  await expect(rank(3)).rejects.toMatchObject({ code: 'invalid_setting' });
});

test('runs at once on one folder give the same bytes', async () => {
  const manifests = await Promise.all([1, 2, 3].map(() => embed(path('rows.jsonl'), 'rivals')));
  expect(manifests.map(({ documents }) => documents)).toEqual([120, 120, 120]);
  expect(snapshot(path('rivals'))).toEqual(unbroken);
});

test('a compressed file resumes from its last shard, and a lost shard is made again', async () => {
  const input = file('rows.jsonl.gz', gzipSync(jsonl(rows)));
  const options = { taskBytes: 1000 };
  await embed(input, 'packed', options);
  const stop = new AbortController();
  const onEvent = () => shardsIn('stopped').length >= 3 && stop.abort();
  await expect(embed(input, 'stopped', { ...options, signal: stop.signal, onEvent })).rejects.toThrow(
    'aborted',
  );
  expect(shardsIn('stopped').length).toBeLessThan(shardsIn('packed').length);
  rmSync(path('stopped', shardsIn('stopped')[1]));
  await embed(input, 'stopped', options);
  expect(snapshot(path('stopped'))).toEqual(snapshot(path('packed')));
});

test('a bad record stops the run, which goes on with --skip-errors or once it is mended', async () => {
  const input = file('mend.jsonl', `${jsonl(rows.slice(0, 100))}{oops\n${jsonl(rows.slice(101))}`);
  await expect(embed(input, 'bad')).rejects.toMatchObject({
    code: 'invalid_record',
    message: expect.stringContaining(`${JSON.stringify(input)} line 101 is not valid JSON`),
  });
  expect(shardsIn('bad').length).toBeGreaterThan(1);
  cpSync(path('bad'), path('skipping'), { recursive: true });
  await expect(embed(input, 'bad', { field: 'id' })).rejects.toMatchObject(mismatch('`field`'));
  await expect(embed(input, 'bad', { dtype: 'float16' })).rejects.toMatchObject(mismatch('`dtype` int8'));

  expect(await embed(input, 'skipping', { skipErrors: true })).toMatchObject({ documents: 119, skipped: 1 });
  expect(JSON.parse(readFileSync(path('skipping/skipped.jsonl'), 'utf8'))).toMatchObject({
    source: input,
    line: 101,
  });
  await expect(embed(input, 'skipping')).rejects.toMatchObject(mismatch('`skipErrors`'));

  file('mend.jsonl', jsonl(rows));
  await embed(input, 'bad');
  expect({ ...snapshot(path('bad')), 'manifest.json': '' }).toEqual({ ...unbroken, 'manifest.json': '' });
});

test.each([
  ['finished', {}],
  ['unfinished', { rank: 0, worldSize: 2 }],
])('a folder, %s, refuses other inputs, weights and options', async (out, options) => {
  const input = file(`${out}.jsonl`, jsonl(rows));
  await embed(input, out, options);
  const before = readdirSync(path(out), { recursive: true });
  await expect(embed(input, out, {}, other)).rejects.toMatchObject(mismatch('other weights'));
  await expect(embed(input, out, { field: 'text' })).rejects.toMatchObject(mismatch('without `field`'));
  await expect(embed([input, input], out)).rejects.toMatchObject(mismatch('other inputs'));
  file(`${out}.jsonl`, jsonl(rows).replace('"id":77', '"id":78'));
  await expect(embed(input, out)).rejects.toMatchObject(mismatch('differs'));
  expect(readdirSync(path(out), { recursive: true })).toEqual(before);
  expect((await embed(path('rows.jsonl'), out)).documents).toBe(120); // the same content, elsewhere
});

test.each(['notes.txt', 'manifest.json', '00000-0000.embeddings.npy'])(
  "someone else's %s is left alone",
  async (name) => {
    mkdirSync(path(`with-${name}`));
    file(`with-${name}/${name}`, '{}');
    await expect(embed(path('rows.jsonl'), `with-${name}`)).rejects.toThrow(name);
    expect(readdirSync(path(`with-${name}`))).toEqual([name]);
  },
);

test('an input that changes during the run is refused', async () => {
  const input = file('moving.jsonl', jsonl(rows));
  const onEvent = ({ type }) => type === 'progress' && file('moving.jsonl', jsonl(rows.toReversed()));
  await expect(embed(input, 'moving', { onEvent })).rejects.toMatchObject(mismatch('changed while'));
  expect(shardsIn('moving')).toEqual([]);
});

test('the estimate is near, and progress ends at its total', async () => {
  const events = [];
  const { tokens, documents } = await embed(path('rows.jsonl'), 'events', {
    onEvent: (event) => event.type !== 'planning' && events.push(event),
  });
  expect(events[0].outputBytes / (tokens * 256 + documents * 48)).toBeCloseTo(1, 1);
  expect(events.at(-1)).toEqual({ type: 'progress', done: events[1].total, total: events[1].total });
});

test('a folder decodes with the shipped weights that it names, and never with others', async () => {
  expect(await decoded('unbroken', other)).toEqual(await decoded('unbroken'));
  await embed(path('rows.jsonl'), 'of-other', {}, other);
  await expect(decoded('of-other')).rejects.toMatchObject({ code: 'model_mismatch' });
});

test('verify names each missing, altered or stray shard, and decode refuses them', async () => {
  cpSync(path('unbroken'), path('worn'), { recursive: true });
  expect((await verifyCorpus(path('worn'))).problems).toEqual([]);
  file(
    'worn/00001-0000.embeddings.npy',
    readFileSync(path('worn/00001-0000.embeddings.npy')).fill(0, 500, 600),
  );
  await expect(decoded('worn')).rejects.toThrow('00001-0000.embeddings.npy" is altered');
  rmSync(path('worn/00002-0000.index.npy'));
  file('worn/00099-0000.embeddings.npy', '');
  expect((await verifyCorpus(path('worn'))).problems).toEqual([
    { file: '00001-0000.embeddings.npy', problem: 'altered' },
    { file: '00002-0000.index.npy', problem: 'missing' },
    { file: '00099-0000.embeddings.npy', problem: 'not in the manifest' },
  ]);
  await expect(embed(path('rows.jsonl'), 'worn')).rejects.toThrow('is missing');
});

test.each(['../rows.jsonl', '/etc/hostname', '..', 'a\\b', 'C:x'])(
  'a manifest cannot point at %s',
  async (name) => {
    const manifest = JSON.parse(readFileSync(path('unbroken/manifest.json'), 'utf8'));
    manifest.shards[0].index.name = name;
    mkdirSync(path('pointing'), { recursive: true });
    file('pointing/manifest.json', JSON.stringify(manifest));
    await expect(verifyCorpus(path('pointing'))).rejects.toThrow('must be the name of a file in the folder');
  },
);
