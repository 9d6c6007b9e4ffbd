// Arrow and nested Parquet, as pyarrow writes them.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inspectCorpus } from '../../corpus/index.js';
import { jsonl, readAs, records } from '../support/corpus.js';
import { fuzz, mutate } from '../support/mutate.js';
import { scratchFolder } from '../support/scratch.js';
import { needPython, python } from '../support/tools.js';

const path = scratchFolder();
const rows = records(90, 40).map(({ id, text }) => ({
  id,
  text,
  meta: id % 7 === 3 ? null : { n: id, inner: { body: text } },
  parts: Array.from({ length: id % 4 }, (_, i) => `${id}.${i}`),
  messages: Array.from({ length: 1 + (id % 3) }, (_, i) => ({ role: `r${i}`, content: text })),
}));

const WRITE = `import sys, pyarrow as pa, pyarrow.json, pyarrow.parquet as pq
table = pyarrow.json.read_json(sys.argv[1] + "/rows.jsonl")
def retyped(change): return table.set_column(1, "text", change(table["text"]))
def ipc(name, table, new, codec=None):
    with new(f"{sys.argv[1]}/{name}.arrow", table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as out:
        out.write_table(table, 37)
ipc("stream", table, pa.ipc.new_stream)
ipc("file", retyped(lambda text: text.cast(pa.large_string())), pa.ipc.new_file, "lz4")
ipc("dictionary", retyped(lambda text: text.dictionary_encode()), pa.ipc.new_stream, "zstd")
ipc("view", retyped(lambda text: text.cast(pa.string_view())), pa.ipc.new_file)
def save(name, **options): pq.write_table(table, f"{sys.argv[1]}/{name}.parquet", row_group_size=50, data_page_size=300, write_batch_size=7, **options)
save("plain")
for version, encoding in [("1.0", "DELTA_BYTE_ARRAY"), ("2.0", "DELTA_LENGTH_BYTE_ARRAY")]:
    save(encoding, compression="none", data_page_version=version, use_dictionary=False, column_encoding={"id": "DELTA_BINARY_PACKED", "text": encoding})
print(0)`;

let written;
async function files(context) {
  needPython(context, 'pyarrow');
  await (written ??= readAs(path('rows.jsonl'), jsonl(rows)).then(() => python(WRITE, path())));
  const names = readdirSync(path()).filter((name) => /\.(arrow|parquet)$/.test(name));
  expect(names).toHaveLength(7);
  return names.map((name) => ({ name, content: readFileSync(path(name)) }));
}

test.for([
  {},
  { field: 'meta.inner.body' },
  { field: 'messages' },
  { field: 'parts', fields: ['parts', 'messages.role'] },
])('every form gives what the same rows give as JSON, with %j', async (options, context) => {
  const all = await files(context);
  const { entries } = await readAs(path('same.jsonl'), jsonl(rows), options);
  expect(entries.filter(({ text }) => text !== undefined).length).toBeGreaterThan(70);
  for (const { name, content } of all) {
    expect((await readAs(path('input'), content, { ...options, taskBytes: 1500 })).entries, name).toEqual(
      entries,
    );
  }
});

test('a nested id is kept, with every digit', async (context) => {
  needPython(context, 'pyarrow');
  const write = `import sys, decimal, pyarrow as pa, pyarrow.feather, pyarrow.parquet
ids = [{"n": 2**62 + 1, "tags": ["a", None], "part": decimal.Decimal("1.50")}, None]
table = pa.table({"id": ids, "text": ["a", "b"]})
pyarrow.feather.write_feather(table, sys.argv[1] + ".0")
pyarrow.parquet.write_table(table, sys.argv[1] + ".1")
print(0)`;
  await python(write, path('ids'));
  for (const name of ['ids.0', 'ids.1']) {
    const { entries } = await readAs(path('input'), readFileSync(path(name)));
    expect(entries.map(({ id }) => id)).toEqual([
      '{"n":4611686018427387905,"tags":["a",null],"part":1.50}',
      undefined,
    ]);
  }
});

test('a time of day or a duration is kept as an id', async (context) => {
  needPython(context, 'pyarrow');
  const write = `import sys, pyarrow as pa, pyarrow.feather, pyarrow.parquet
kind = pa.struct({"ms": pa.time32("ms"), "ns": pa.time64("ns"), "span": pa.duration("us")})
table = pa.table({"id": pa.array([{"ms": 5, "ns": 86399999999999, "span": -7}], kind), "text": ["a"]})
pyarrow.feather.write_feather(table, sys.argv[1] + ".0")
pyarrow.parquet.write_table(table, sys.argv[1] + ".1")
print(0)`;
  await python(write, path('times'));
  for (const name of ['times.0', 'times.1']) {
    const { entries } = await readAs(path('input'), readFileSync(path(name)));
    expect(entries.map(({ id }) => id)).toEqual(['{"ms":5,"ns":86399999999999,"span":-7}']);
  }
});

test('Feather of version 1 is named', async () => {
  const { entries } = await readAs(path('old.feather'), 'FEA1\0\0\0\0FEA1');
  expect(entries[0].problem).toContain('Feather file of version 1');
});

test('a field that holds no text names one that does', async (context) => {
  for (const { content } of await files(context)) {
    await expect(readAs(path('input'), content, { field: 'meta.inner' })).rejects.toThrow(
      '"meta.inner.body"',
    );
  }
});

test('a file that is cut off says so', async (context) => {
  for (const { name, content } of await files(context)) {
    for (const end of [20, content.length >> 1, content.length - 9, content.length - 1]) {
      expect((await readAs(path('input'), content.subarray(0, end))).entries.at(-1).problem, name).toContain(
        'cut off',
      );
    }
  }
});

test('an Arrow stream needs no end marker, but is a sign without one', async (context) => {
  const { content } = (await files(context)).find(({ name }) => name === 'dictionary.arrow');
  const whole = await readAs(path('input'), content);
  const unended = await readAs(path('input'), content.subarray(0, -8));
  expect(unended.entries).toEqual(whole.entries);
  expect((await inspectCorpus([path('input')])).signs).toMatchObject([{ kind: 'unended' }]);
});

test('damage ends in a result or a clear error', async (context) => {
  for (const { content } of await files(context)) {
    await fuzz(12, ['missing_field', 'invalid_text_encoding'], async (random) => {
      const options = { field: 'text', fields: ['text', 'messages'] };
      const { entries } = await readAs(
        path('input'),
        mutate(content, random, [1500, Infinity][random.below(2)]),
        options,
      );
      for (const { problem = '' } of entries) expect(problem).not.toMatch(/\n|Cannot read propert/);
    });
  }
});

test('a delta page with no blocks is refused, not looped over', async (context) => {
  const { content } = (await files(context)).find(({ name }) => name.startsWith('DELTA_LENGTH'));
  const header = content.indexOf(Buffer.from('800104', 'hex')); // 128 values a block, in 4 parts
  expect(header).toBeGreaterThan(0);
  content.write('800000', header, 'hex');
  expect((await readAs(path('input'), content)).entries.find(({ problem }) => problem).problem).toContain(
    "delta page's blocks",
  );
});
