// All the words of a chat, however it was saved.
import { expect, test } from 'vitest';
import { jsonl, readAs } from '../support/corpus.js';
import { needPython, onlyInCi, python } from '../support/tools.js';
import { smallRuns } from './small-runs.js';

const { path, embed } = smallRuns();
const texts = async (name, content, options = {}) => (await readAs(path(name), content, options)).texts;
const marked = (text) => text.replaceAll('␂', '\x02').replaceAll('␃', '\x03').replaceAll('␐', '\x10');
const user = { role: 'user', content: 'When?' };
const call = (given) => ({ type: 'function', function: { name: 'ferry', arguments: given } });

test.each([
  [{ system: 'Sell.', messages: [user] }, 'system␂Sell.␃user␂When?␃'],
  [{ system: '', system_prompt: 'a\x03', messages: [user] }, 'system␂a␐C␃user␂When?␃'],
  [{ system: 'Sell.', messages: [{ role: 'system', content: 'Sell.' }] }, 'system␂Sell.␃'],
  [
    [
      {
        role: 'bot',
        reasoning_content: '',
        thinking: 'Hm.',
        content: 'Wait.',
        tool_calls: [call({ é: [1] }), call('{ }')],
      },
    ],
    'bot␂␐RHm.␐EWait.␐Tferry␐A{"é":[1]}␐Tferry␐A{ }␃',
  ],
  [[{ role: 'bot', function_call: { name: '\x10T', arguments: '\x03' } }], 'bot␂␐T␐PT␐A␐C␃'],
  [
    [
      {
        role: 'bot',
        content: [
          { type: 'thinking', thinking: 'Hm.' },
          { text: 'a' },
          { text: 'b' },
          { type: 'tool_use', name: 'f', input: {} },
        ],
      },
      { role: 'user', content: [{ type: 'tool_result', content: [{ type: 'text', text: '06:00' }] }] },
    ],
    'bot␂␐RHm.␐E\na\nb\n␐Tf␐A{}␃user␂06:00␃',
  ],
  [{ id: 1, messages: JSON.stringify([user]) }, 'user␂When?␃'],
  [{ messages: [JSON.stringify(user)] }, 'user␂When?␃'],
  [{ text: '[{"role": 1}]' }, '[{"role": 1}]'],
])('%j', async (record, expected) => {
  expect(await texts('a.jsonl', jsonl([record, record]))).toEqual([marked(expected), marked(expected)]);
  expect(await texts('a', JSON.stringify([record], null, 2))).toEqual([marked(expected)]);
  expect(await texts('a.json', JSON.stringify(record, null, 2))).toEqual([marked(expected)]);
});

test('a bracket and a million spaces is only text', async () => {
  const text = `[${' '.repeat(1e6)}`;
  expect(await texts('a.jsonl', jsonl([{ text }, { text: text.slice(0, 250_000) }]))).toEqual([
    text,
    text.slice(0, 250_000),
  ]);
});

test('arguments keep every digit', async () => {
  const line = jsonl([[{ role: 'bot', tool_calls: [call('#')] }]]).replace('"#"', '[9007199254740993, 1.0]');
  expect(await texts('a.jsonl', line)).toEqual([marked('bot␂␐Tferry␐A[9007199254740993,1.0]␃')]);
});

test.each([
  ["[{'role': 'user', 'content': 'a'}\n {'role': 'bot', 'content': 'b'}]", 'as Python prints it'],
  [`['{"role":"user","content":"a"}']`, 'as Python prints it'],
  ['[{"role": "user", "content": "a', 'not valid JSON'],
])('%s is refused, unless it is to stand', async (messages, problem) => {
  const content = jsonl([{ messages }]);
  expect(await texts('a.jsonl', content)).toEqual([{ problem: expect.stringContaining(problem) }]);
  expect(await texts('a.jsonl', content, { literalStrings: true })).toEqual([messages]);
});

test('a table may hold chats, and a column of counts is not taken for them', async () => {
  const cell = JSON.stringify([user]).replaceAll('"', '""');
  expect(await texts('a.csv', `n,system,messages\n1,Sell.,"${cell}"\n`)).toEqual([
    marked('system␂Sell.␃user␂When?␃'),
  ]);
  await expect(texts('a.csv', 'name,messages\na,12\n')).rejects.toThrow('no field "text"');
});

const ROWS = [
  {
    system: 'Sell.',
    meta: { n: 1 },
    messages: [user, { role: 'bot', content: null, reasoning: 'Hm.', tool_calls: [call({ a: 'é' })] }],
  },
  { system: null, meta: { n: 2 }, messages: [user] },
];
const EXPECTED = ['system␂Sell.␃user␂When?␃bot␂␐RHm.␐E␐Tferry␐A{"a":"é"}␃', 'user␂When?␃'].map(marked);

test("pyarrow's structs, strings and JSON types give the same chats", async (context) => {
  needPython(context, 'pyarrow');
  const names = await python(
    `import json, sys, pyarrow as pa, pyarrow.parquet as pq
rows = json.loads(sys.argv[2])
chats = [row["messages"] for row in rows]
strings = [json.dumps(chat) for chat in chats]
items = pa.array([json.dumps(turn) for chat in chats for turn in chat], pa.json_())
columns = [pa.array(chats), pa.array(strings), pa.array(strings, pa.json_()), pa.ListArray.from_arrays([0, 2, 3], items)]
names = []
for i, messages in enumerate(columns):
    meta = pa.array([json.dumps(row["meta"]) for row in rows], pa.json_())
    table = pa.table({"system": [row["system"] for row in rows], "meta": meta, "messages": messages})
    names += [f"{sys.argv[1]}{i}.parquet", f"{sys.argv[1]}{i}.arrow"]
    pq.write_table(table, names[-2])
    with pa.ipc.new_stream(names[-1], table.schema) as writer:
        writer.write_table(table)
print(json.dumps(names))`,
    path('chats'),
    JSON.stringify(ROWS),
  );
  for (const name of names) {
    const documents = EXPECTED.map((text, i) => ({ text, id: i + 1 }));
    expect(await embed(name, { idField: 'meta.n' }), name).toMatchObject({ documents, signs: [] });
  }
});

test('so does each way in which `datasets` saves them', async (context) => {
  onlyInCi(context);
  needPython(context, 'datasets');
  await python(
    `import json, os, sys
os.environ.update(HF_HUB_OFFLINE="1", HF_HOME=sys.argv[1] + "home")
from datasets import Dataset
rows = Dataset.from_list(json.loads(sys.argv[2]), on_mixed_types="use_json")
rows.to_parquet(sys.argv[1] + ".parquet")
rows.to_json(sys.argv[1] + ".jsonl")
rows.to_csv(sys.argv[1] + ".csv")
rows.save_to_disk(sys.argv[1])
print(0)`,
    path('saved'),
    JSON.stringify(ROWS),
  );
  for (const name of ['saved', 'saved.parquet', 'saved.jsonl']) {
    expect((await embed(path(name))).texts, name).toEqual(EXPECTED);
  }
  await expect(embed(path('saved.csv'))).rejects.toThrow('chat');
});
