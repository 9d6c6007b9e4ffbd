// Compressed files, and Parquet.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import zlib, { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { oneBlock } from '../../corpus/read/blocks.js';
import { decompress } from '../../corpus/read/containers/decompress.js';
import { jsonl, parquet, readAs, records, zip } from '../support/corpus.js';
import { fuzz, mutate } from '../support/mutate.js';
import { scratchFolder } from '../support/scratch.js';
import { needCommand, needPython, python } from '../support/tools.js';

const path = scratchFolder();
const read = (name, content, options = {}) => readAs(path(name), content, options);
const rows = records(2000);
const [content, texts] = [Buffer.from(jsonl(rows)), rows.map(({ text }) => text)];
const flipped = (bytes, at) =>
  Buffer.from(bytes).fill(bytes.at(at) ^ 1, bytes.length + at, bytes.length + at + 1);

test.for(['gzip', 'zstd'])('%s: joined files, and every kind of damage', async (kind, context) => {
  const pack = (input) =>
    kind === 'gzip' ? gzipSync(input) : execFileSync(needCommand(context, 'zstd'), { input });
  const packed = pack(content);
  const unpack = (bytes) => read('a.jsonl.gz', bytes);
  expect(await unpack(Buffer.concat([packed, pack(''), pack('"x"')]))).toMatchObject({
    reading: { compression: kind, format: 'json' },
    texts: [...texts, 'x'],
  });

  const cut = await unpack(packed.subarray(0, packed.length * 0.9));
  expect(cut.entries.at(-1)).toEqual({
    line: cut.entries.length,
    problem: `is where the ${kind} data is cut off`,
  });
  expect(cut.texts.slice(0, -1)).toEqual(texts.slice(0, cut.texts.length - 1));
  expect(cut.texts.length).toBeGreaterThan(1000);
  for (const damaged of [
    flipped(packed, -2),
    packed.subarray(0, -1),
    Buffer.concat([packed, Buffer.from('and more')]),
    Buffer.concat([packed, Buffer.of(0), packed]),
  ]) {
    expect((await unpack(damaged)).entries.at(-1).problem).toMatch(/damaged|cut off/);
  }
});

const TOOLS = [
  ['xz', '-1', '--block-size=9000'],
  ['bzip2', '-1'],
  ['lz4', '-B4', '-BD'],
  ['lz4', '-BX', '--content-size'],
];

test.for([...TOOLS, ['brotli']])(
  '%s %s: joined files, cuts and damage',
  async ([kind, ...flags], context) => {
    const pack = (input) =>
      kind === 'brotli'
        ? brotliCompressSync(input, { params: { 1: 4 } })
        : execFileSync(needCommand(context, kind), ['-c', ...flags], { input, stdio: 'pipe' });
    const unpack = (bytes) => read(kind === 'brotli' ? 'a.jsonl.br' : 'a', bytes);
    const packed = pack(jsonl(rows.slice(0, 600)));
    expect(await unpack(Buffer.concat([packed, pack(''), pack('"x"')]))).toMatchObject({
      reading: { compression: kind, format: 'json' },
      texts: [...texts.slice(0, 600), 'x'],
    });
    for (const damaged of [
      packed.subarray(0, packed.length >> 1),
      packed.subarray(0, -1),
      Buffer.concat([packed, Buffer.from('and more')]),
    ]) {
      expect((await unpack(damaged)).entries.at(-1).problem).toMatch(/damaged|cut off/);
    }

    if (kind === 'brotli') return; // it has no checksum
    const small = pack(jsonl(rows.slice(0, 5)));
    await fuzz(15, ['missing_field', 'invalid_text_encoding'], async (random) => {
      const found = await unpack(Buffer.concat([small.subarray(0, 10), mutate(small.subarray(10), random)]));
      if (found.entries.every(({ problem }) => !problem)) expect(found.texts).toEqual(texts.slice(0, 5));
    });
  },
);

test('gzip may be padded with zeros', async () => {
  expect((await read('a.gz', Buffer.concat([gzipSync('a\n'), Buffer.alloc(40_000)]))).texts).toEqual(['a']);
});

test('zstd is right across a long window, with no checksum to tell', async (context) => {
  const lines = Array.from({ length: 150 }, (_, i) =>
    createHash('shake256', { outputLength: 3000 }).update(String(i)).digest('base64'),
  );
  const input = Buffer.concat([
    Buffer.from(lines.join('\n')),
    Buffer.alloc(103e6, ' '),
    Buffer.from(lines.toReversed().join('\n')),
  ]);
  const packed = execFileSync(needCommand(context, 'zstd'), ['--long', '--no-check'], { input });
  const hash = createHash('sha1');
  for await (const block of decompress(oneBlock(packed), 'zstd')) hash.update(block);
  expect(hash.digest('hex')).toBe(createHash('sha1').update(input).digest('hex'));
});

test.for([
  ['xz', ['--lzma2=preset=0,dict=64MiB'], 'a'],
  ['xz', ['--lzma2=preset=0,dict=96MiB'], 'dictionary is over 64 MiB'],
  ['xz', ['--delta', '--lzma2'], 'filter that is not supported'],
  ['xz', ['--check=sha256'], 'not a CRC'],
  ['lz4', ['-l'], 'legacy format'],
  ['zstd', ['--long=28'], 'window is over 128 MiB'],
  ['brotli', ['--large_window=30'], 'damaged'],
])('%s %j is read, or refused at the limit of its decoder', async ([kind, flags, expected], context) => {
  const packed = execFileSync(needCommand(context, kind), ['-c', ...flags], { input: 'a', stdio: 'pipe' });
  const [{ text, problem }] = (await read(kind === 'brotli' ? 'a.br' : 'a', packed)).entries;
  expect(text === 'a' ? text : problem).toMatch(expected === 'a' ? /^a$/ : expected);
});

test('checksums are checked on a Node that has no crc32', async () => {
  const { crc32 } = zlib;
  zlib.crc32 = undefined;
  onTestFinished(() => void (zlib.crc32 = crc32));
  const archive = zip({ 'a.txt': 'first', 'b.txt': 'second '.repeat(50_000) }, 0);
  archive.write('F', archive.indexOf('first'));
  const { entries } = await read('a.zip', archive);
  expect(entries.map(({ problem }) => problem)).toEqual([expect.stringContaining('checksum'), undefined]);
});

test('a zstd frame cannot ask for gigabytes', async () => {
  expect((await read('a.zst', Buffer.from('28b52ffd00a0010000', 'hex'))).entries).toEqual([
    { line: 1, problem: expect.stringContaining('window is over 128 MiB') },
  ]);
});

test('a long zstd frame is not kept in memory', async () => {
  setFlagsFromString('--expose-gc');
  const held = [];
  async function* frame() {
    yield Buffer.from('28b52ffd0038', 'hex');
    for (let half = 0; half < 2; half++) {
      for (let i = 0; i < 200; i++) {
        yield Buffer.concat([Buffer.from('000010', 'hex'), Buffer.alloc(2 ** 17)]);
      }
      for (let i = 0; i < 3; i++) await setImmediate(runInNewContext('gc')());
      held.push(process.memoryUsage().arrayBuffers);
    }
    yield Buffer.from('010000', 'hex');
  }
  let bytes = 0;
  for await (const block of decompress(frame(), 'zstd')) bytes += block.length;
  expect(bytes).toBe(400 * 2 ** 17);
  expect(held[1] - held[0]).toBeLessThan(50 * 2 ** 17);
});

test('a zstd block cannot loop for ever', async () => {
  const frame = Buffer.from('28b52ffd0000650000a2000204f003ffff01010100', 'hex');
  expect((await read('a.zst', frame)).texts).toEqual([{ problem: expect.stringContaining('damaged') }]);
});

test('Parquet keeps every character and id, and names the row of a null', async () => {
  const file = parquet({ id: [2n ** 60n + 1n, 2n, 3n], Text: ['\ufeffa\0', '', null] });
  expect((await read('data', file)).entries).toEqual([
    { line: 1, text: '\ufeffa\0', id: '1152921504606846977' },
    { line: 2, text: '', id: '2' },
    { line: 3, problem: 'has null in field "Text", not text' },
  ]);
  await expect(read('a.parquet', file, { field: 'body' })).rejects.toThrow('only "id", "Text"');
  await expect(read('a.parquet', file, { field: 'id' })).rejects.toThrow('no text in field "id"');
  expect((await read('a.parquet', file.subarray(0, -9))).entries[0].problem).toContain('damaged or cut off');
});

test('Parquet is shared out within its row groups', async () => {
  const file = parquet({ text: texts }, { rowGroupSize: 1500, pageSize: 30_000 });
  const found = await read('a.parquet', file, { taskBytes: 50_000 });
  expect(found.pieces.length).toBeGreaterThan(4);
  expect(found.entries).toEqual(texts.map((text, i) => ({ line: i + 1, text })));
});

test('a run in a Parquet page cannot ask for gigabytes', async () => {
  const file = parquet({ text: [...Array(64).fill('a'), ...Array(64).fill('b')] }, { codec: 'UNCOMPRESSED' });
  const runs = file.indexOf(Buffer.from('800100800101', 'hex')); // 64 of the first word, and 64 of the second
  expect(runs).toBeGreaterThan(0);
  file.write('feffffff0f01', runs, 'hex');
  expect((await read('a.parquet', file)).entries).toEqual([
    { line: 1, problem: expect.stringContaining('a run is longer than its page'), lost: 127 },
  ]);
});

test("a Parquet page's gzip checksum is checked", async () => {
  const compressors = { GZIP: (bytes) => gzipSync(bytes, { level: 0 }) };
  const file = parquet({ text: ['first', 'second'] }, { codec: 'GZIP', compressors, statistics: false });
  expect((await read('a.parquet', file)).texts).toEqual(['first', 'second']);
  file.write('F', file.indexOf('first'));
  expect((await read('a.parquet', file)).texts).toEqual([
    { problem: expect.stringContaining('gzip data is damaged') },
  ]);
});

test("pyarrow's ids keep every digit, and its empty tables are read", async (context) => {
  needPython(context, 'pyarrow');
  await python(
    `import sys, pyarrow as pa, pyarrow.parquet as pq
from decimal import Decimal as D
def save(name, ids, texts=["a", "b"]): pq.write_table(pa.table({"id": ids, "text": texts}), sys.argv[1] + "/" + name)
save("whole", pa.array([D(2**64 + 1), None], pa.decimal128(38, 0)))
save("cents", pa.array([D("-0.05"), D("12.30")], pa.decimal128(9, 2)))
save("nanos", pa.array([1, -1], pa.timestamp("ns")))
save("none", [], [])
save("nulls", [1, 2], [None, None])
print(0)`,
    path(),
  );
  const found = async (name) =>
    (await read('a.parquet', readFileSync(path(name)))).entries.map(({ id, problem }) => problem ?? id);
  expect(await found('whole')).toEqual(['18446744073709551617', undefined]);
  expect(await found('cents')).toEqual(['-0.05', '12.30']);
  expect(await found('nanos')).toEqual([
    '"1970-01-01T00:00:00.000000001Z"',
    '"1969-12-31T23:59:59.999999999Z"',
  ]);
  expect(await found('none')).toEqual([]);
  expect(await found('nulls')).toEqual([
    'has null in field "text", not text',
    'has null in field "text", not text',
  ]);
});

test("pyarrow's files, in each codec and page version", async (context) => {
  needPython(context, 'pyarrow');
  await read('rows.jsonl', content);
  const names = await python(
    `import json, sys, pyarrow.json, pyarrow.parquet as pq
table, names = pyarrow.json.read_json(sys.argv[1] + "/rows.jsonl"), []
for i, codec in enumerate(["none", "snappy", "gzip", "zstd", "brotli", "lz4"]):
    names.append(f"{sys.argv[1]}/{codec}")
    pq.write_table(table, names[-1], compression=codec, data_page_version=f"{1 + i % 2}.0", use_dictionary=i % 3 == 1,
                   data_page_size=20000, write_batch_size=50, row_group_size=1200, write_page_checksum=True)
print(json.dumps(names))`,
    path(),
  );
  for (const name of names) {
    const { entries } = await read('a.parquet', readFileSync(name), { taskBytes: 70_000 });
    expect(entries).toEqual(rows.map(({ id, text }) => ({ line: id + 1, text, id: String(id) })));
  }
  const plain = readFileSync(names[0]);
  const { entries } = await read('a.parquet', flipped(plain, -100_000));
  expect(entries.find(({ problem }) => problem).problem).toContain('checksum is wrong');
});
