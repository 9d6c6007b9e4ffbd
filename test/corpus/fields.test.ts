// Nested and joined fields, chats, ids, and tables that are one JSON object.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { jsonl, readAs } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';

const path = scratchFolder();
const texts = async (records, options = {}) => (await readAs(path('a.jsonl'), jsonl(records), options)).texts;
const problem = (part) => ({ problem: expect.stringContaining(part) });

test('a field reaches into objects and lists, and a key with dots wins', async () => {
  const records = [
    { a: { b: { c: 'deep' } } },
    { a: { b: { c: 'no' } }, 'a.b.c': 'flat' },
    { a: [{ 'b.c': 'x' }, { b: { c: 'y' } }] },
    { a: {} },
  ];
  expect(await texts(records, { field: 'a.b.c' })).toEqual([
    'deep',
    'flat',
    'x\ny',
    problem('no field "a.b.c"'),
  ]);
});

test('fields and lists are joined', async () => {
  const records = [
    { q: 'a', r: ['b', 'c'] },
    { q: 'a', r: null },
    { q: 'a', r: ['b', 1] },
  ];
  expect(await texts(records, { field: 'q', fields: ['q', 'r'], join: '|' })).toEqual([
    'a|b|c',
    'a',
    problem('a list with a number'),
  ]);
});

describe('chats', () => {
  const turn = (role, content) => ({ role, content });

  test.each([
    { messages: [turn('user', 'When?'), turn('bot', [{ type: 'text', text: 'At six.' }])] },
    {
      id: 1,
      conversations: [
        { from: 'user', value: 'When?' },
        { from: 'bot', value: 'At six.' },
      ],
    },
  ])('%j is one document', async (record) => {
    expect(await texts([record])).toEqual(['user\x02When?\x03bot\x02At six.\x03']);
  });

  test('no content can pass for a turn, or for other content', async () => {
    const chats = [
      [turn('u', 'a\x03b\x02c')],
      [turn('u', 'a'), turn('b', 'c')],
      [turn('u', 'a\x10Cb\x10Bc')],
    ];
    expect(await texts(chats.map((messages) => ({ messages })))).toEqual([
      'u\x02a\x10Cb\x10Bc\x03',
      'u\x02a\x03b\x02c\x03',
      'u\x02a\x10PCb\x10PBc\x03',
    ]);
  });

  test('a call to a tool needs no content, but content under another key is a bad record', async () => {
    const chats = [
      [{ role: 'bot', tool_calls: [] }, turn('tool', 'a')],
      [turn('u', 'a'), { role: 'bot', parts: ['b'] }],
    ];
    expect(await texts(chats.map((messages) => ({ messages })))).toEqual([
      'bot\x02\x03tool\x02a\x03',
      problem('"parts" in place of "content"'),
    ]);
  });

  test('`text` comes first, and a picture is a bad record', async () => {
    expect(await texts([{ messages: [turn('u', 'a')], text: 'b' }])).toEqual(['b']);
    expect(await texts([{ messages: [turn('u', [{ type: 'image' }])] }])).toEqual([problem('not text')]);
  });
});

test('an id keeps every digit, and may be long beside a long text', async () => {
  const [id, text] = ['i'.repeat(1500), 'x'.repeat(270_000)];
  const content = `{"id": {"a": [9007199254740993, " "]}, "text": ""}\n${jsonl([{ id, text }])}`;
  const { entries } = await readAs(path('a.jsonl'), content);
  expect(entries.map((entry) => entry.id)).toEqual(['{"a":[9007199254740993," "]}', `"${id}"`]);
});

describe('one JSON object', () => {
  const read = (content, options = {}) => readAs(path('a.json'), content, options);
  const rows = ['a }, "b"\\', '', '单位'].map((text, i) => ({ id: i + 7, text }));
  const column = (key) => Object.fromEntries(rows.map((row, i) => [i, row[key]]));
  const forms = {
    records: { about: { text: 'no', tags: [{}] }, tags: ['x'], data: rows, count: 3 },
    columns: { id: column('id'), other: column('id'), text: column('text') },
    lists: { text: rows.map(({ text }) => text), id: rows.map(({ id }) => id) },
    split: {
      columns: ['text', 'n', 'id'],
      index: [0, 1, 2],
      data: rows.map(({ id, text }) => [text, [{}], id]),
    },
  };

  test.each(Object.entries(forms))('%s, however it is saved', async (_, table) => {
    const [plain, indented] = [JSON.stringify(table), JSON.stringify(table, null, 2)];
    for (const content of [
      plain,
      `\ufeff${indented}\n`,
      gzipSync(plain),
      Buffer.from(`\ufeff${indented}`, 'utf16le'),
    ]) {
      expect((await read(content)).entries).toMatchObject(
        rows.map(({ id, text }) => ({ id: String(id), text })),
      );
    }
  });

  test.each(Object.entries(forms))('%s, cut off anywhere, says so', async (_, table) => {
    const json = JSON.stringify(table);
    for (let end = 1; end < json.length; end += 3) {
      const found = await read(json.slice(0, end)).catch(({ code }) => ({ texts: [{ problem: code }] }));
      expect(found.texts.at(-1), json.slice(0, end)).toHaveProperty('problem');
    }
  });

  test('the text may start past the first MiB, and a first record may end there', async () => {
    const long = 'x'.repeat(2 ** 20);
    expect((await read(JSON.stringify({ about: long, data: [{ text: 'a' }] }))).texts).toEqual(['a']);
    expect((await read(jsonl([{ about: long, text: 'a' }, { text: 'b' }]))).texts).toEqual(['a', 'b']);
  });

  test('of several lists, a field chooses one', async () => {
    const json = JSON.stringify({ train: [{ text: 'a' }, { text: 'b' }], test: [{ text: 'c' }] });
    await expect(read(json)).rejects.toThrow(/both "train" and "test".*"train.text"/);
    expect((await read(json, { field: 'train.text' })).texts).toEqual(['a', 'b']);
  });

  test.each([
    [{ text: 'a', replies: [{ text: 'b' }] }, {}, ['a']],
    [{ text: ['a', 'b'] }, {}, ['a\nb']],
    [{ meta: { text: 'a' }, other: { text: 'b' } }, { field: 'meta.text' }, ['a']],
    [{ text: ['a, b', 'c'], label: [[0, 1], 1] }, {}, ['a, b', 'c']],
    [{ q: ['a', 'b'], label: [0, 1] }, { field: 'q' }, ['a', 'b']],
    [{ text: ['a', 'b'], tags: ['x'] }, {}, ['a\nb']],
    [{ text: ['a', 'b'], id: [0, 1] }, { format: 'jsonl' }, ['a\nb']],
    [{ data: ['a', 'b'] }, {}, ['a', 'b']],
    [{ meta: { 0: { text: 'a' }, 1: { text: 'b' } } }, { field: 'meta.text' }, ['a', 'b']],
    [{ id: { 0: 1, 1: 2 }, text: { 0: 'a', 2: 'b' } }, {}, ['a', problem('another label')]],
  ])('%j with %j', async (value, options, expected) => {
    expect((await read(JSON.stringify(value), options)).texts).toEqual(expected);
  });

  test('the only line of a file is read as it would be among others', async () => {
    const record = { id: 1, body: 'a', replies: [{ text: 'b' }] };
    await expect(texts([record])).rejects.toThrow('only "id", "body", "replies"');
  });

  test("a record's tags are not taken for the records", async () => {
    await expect(read('{"body": "a", "tags": ["b"]}')).rejects.toThrow('only "body", "tags"');
  });
});

test('an open quote in an array says how many records it takes', async () => {
  const content = `[{"text":"a"},{"text":"open},${'{"text":"b"},'.repeat(9)}{"text":"c"}]`;
  const { entries } = await readAs(path('a.json'), content);
  expect(entries).toMatchObject([{ text: 'a' }, { lost: 10 }]);
});
