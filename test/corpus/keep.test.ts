// Ids, kept fields, fields that some records lack, and delimiter lines.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tokun } from '../support/cli.js';
import { jsonl, parquet, readAs } from '../support/corpus.js';
import { needPython, python } from '../support/tools.js';
import { smallRuns } from './small-runs.js';

const { path, folder, embed } = smallRuns();
const rows = [
  { url: 'u1', title: 'T', body: 'a', lang: 'fr' },
  { url: 'u2', title: null, body: 'b', lang: null },
];
const column = (key) => rows.map((row) => row[key]);
const columns = Object.fromEntries(Object.keys(rows[0]).map((key) => [key, column(key)]));
const FILES = {
  'a.jsonl': jsonl([rows[0], { url: 'u2', body: 'b' }]),
  'records.json': JSON.stringify({ data: rows }),
  'columns.json': JSON.stringify(columns),
  'split.json': JSON.stringify({ columns: Object.keys(columns), data: rows.map(Object.values) }),
  'a.csv': 'url,title,body,lang\nu1,T,a,fr\nu2,,b,\n',
  'a.parquet': parquet(columns),
};

test.each(Object.entries(FILES))(
  '%s keeps its fields, and a misspelt one is an error',
  async (name, content) => {
    const input = folder({ [name]: content });
    const options = { field: ['title', 'body'], idField: 'url', keep: 'lang,title' };
    expect((await embed(input, options)).documents).toMatchObject([
      { text: 'T\na', id: 'u1', kept: { lang: 'fr', title: 'T' } },
      { text: 'b', id: 'u2', kept: { lang: null, title: null } },
    ]);
    for (const wrong of [{ field: ['title', 'typo'] }, { idField: 'typo' }, { keep: 'lang,typo' }]) {
      await expect(embed(input, { ...options, ...wrong, skipErrors: true })).rejects.toThrow(
        'no field "typo"',
      );
    }
  },
);

test('a field may first come late, or only in another file, but one must have text', async () => {
  const early = jsonl(Array(1200).fill({ a: 'x', padding: '.'.repeat(1000) }));
  const late = await embed(folder({ 'a.jsonl': early + jsonl([{ b: 'y' }]) }), { field: ['a', 'b'] });
  expect(late.texts.slice(-2)).toEqual(['x', 'y']);
  const shards = folder({ '1.parquet': parquet({ a: ['x'] }), '2.parquet': parquet({ a: ['x'], b: ['y'] }) });
  expect((await embed(shards, { field: ['a', 'b'] })).texts).toEqual(['x', 'x\ny']);
  const empty = folder({ 'a.jsonl': jsonl([{ a: 'x', b: 'y' }, { a: null }]) });
  await expect(embed(empty, { field: ['a', 'b'] })).rejects.toThrow('line 2 has no text in any');
  await expect(embed(folder({ 'a.txt': 'a' }), { keep: 'url' })).rejects.toThrow('no field "url"');
});

test('decode prints kept fields beside the id, and verify compares them', async () => {
  const input = folder({ 'a.jsonl': '{"text":"a","id":1,"n":12345678901234567890.50}\n' });
  const { out } = await embed(input, { keep: 'id,n' });
  expect((await tokun(['corpus', 'decode', out])).stdout).toBe(
    '{"text":"a","id":1,"n":12345678901234567890.50}\n',
  );
  expect((await tokun(['corpus', 'verify', out, '--against-inputs'])).code).toBe(0);
  await expect(embed(input, { out, keep: 'id' })).rejects.toThrow('with `keep` n');
  await expect(embed(input, { keep: 'text' })).rejects.toThrow('its own "text"');
});

test("pyarrow's types are kept as it reads them, in every task", async (context) => {
  needPython(context, 'pyarrow');
  const expected = await python(
    `import json, sys, pyarrow as pa, pyarrow.parquet as pq
numbers = range(50)
table = pa.table({
    "text": [f"row {i}" for i in numbers],
    "flag": [None if i % 7 == 0 else i % 3 == 0 for i in numbers],
    "score": [i / 4 for i in numbers],
    "tags": [["a"] * (i % 3) for i in numbers],
    "meta": [{"n": i, "ok": [True, False]} for i in numbers],
    "map": pa.array([{"k": i} for i in numbers], pa.map_(pa.string(), pa.int8())),
})
pq.write_table(table, sys.argv[1] + ".parquet")
table = table.append_column("span", pa.array([(1, 2, 3)] * 50, pa.month_day_nano_interval()))
with pa.ipc.new_file(sys.argv[1] + ".arrow", table.schema) as writer:
    writer.write_table(table, 20)
print(json.dumps(table.drop(["text", "span"]).to_pylist(maps_as_pydicts="strict")))`,
    path('typed'),
  );
  for (const name of ['typed.parquet', 'typed.arrow']) {
    const { documents } = await embed(path(name), { keep: Object.keys(expected[0]), taskBytes: 100 });
    expect(documents.map(({ kept }) => kept)).toEqual(expected);
  }
  await expect(embed(path('typed.arrow'), { keep: 'span' })).rejects.toThrow('cannot store');
});

test('a delimiter line divides documents, and nothing like it does', async () => {
  const line = fc.constantFrom('a', '', ' <e>', '<e>x', '<e', '<e><e>');
  const document = fc.array(line, { maxLength: 4 }).map((lines) => [...lines, 'x<e>'].join('\n'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(document),
      fc.constantFrom('\n', '\r\n'),
      fc.boolean(),
      async (documents, end, isEnded) => {
        const content = (documents.join('\n<e> \n') + (isEnded ? '\n<e>' : '')).replaceAll('\n', end);
        const { texts } = await readAs(path('a'), content, { delimiterLine: '<e>', taskBytes: 9 });
        expect(texts).toEqual(documents);
      },
    ),
    { numRuns: 50 },
  );
});
