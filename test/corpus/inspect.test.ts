// What a run says before it embeds: its signs, its estimate, and `corpus inspect`.
import { readdirSync, statSync, truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { sampleText } from '../../bench/udhr.js';
import { inspectCorpus } from '../../corpus/index.js';
import { Tokun } from '../../index.js';
import { tokun } from '../support/cli.js';
import { jsonl, parquet, records, tar, zip } from '../support/corpus.js';
import { smallRuns } from './small-runs.js';

const { path, folder, embed } = smallRuns();
const SECRET = 'some secret words';
const rows = (...texts) => jsonl(texts.map((text) => ({ text })));
const turn = { role: 'user', content: 'Hi there' };

test.each([
  ['duplicate', { 'a.jsonl': rows(SECRET), 'b/a.jsonl': rows(SECRET) }, { exclude: 'b' }],
  ['mixed', { 'README.md': SECRET, 'a.txt': 'a' }, { exclude: 'README.md' }],
  ['mixed', { 'a.jsonl': rows(SECRET), 'b.jsonl': '{"body": "b"}' }, { accept: 'mixed' }],
  ['structured', { 'a.jsonl': rows(JSON.stringify({ a: SECRET })) }, { literalStrings: true }],
  ['structured', { 'a.csv': `text\n"['${SECRET}', 'b']"` }, { literalStrings: true }],
  ['structured', { 'a.jsonl': rows(`HTTP/1.1 200 OK\r\n\r\n${SECRET}`) }, { literalStrings: true }],
  ['unread', { 'a.jsonl': jsonl([{ messages: [{ ...turn, plan: SECRET }] }]) }, { keep: 'messages.plan' }],
  ['unread', { 'a.jsonl': jsonl([{ tools: SECRET, messages: [turn] }]) }, { field: ['tools', 'messages'] }],
  ['marker', { 'a.txt': 'a\n<|secret|>\nb\n' }, { delimiterLine: '<|secret|>' }],
  ['marker', { 'a.txt': 'one\n%\ntwo\n%\nthree\n%\n' }, { delimiterLine: '%' }],
])('%s: %j is a sign, which %j settles', async (kind, files, settling) => {
  const input = folder(files);
  const { signs } = await embed(input);
  expect(signs).toEqual([{ kind, message: expect.not.stringContaining('secret') }]);
  expect((await inspectCorpus([input])).signs).toEqual(signs);
  const out = `${input}-out`;
  await expect(embed(input, { out, strict: true })).rejects.toThrow(signs[0].message);
  expect((await embed(input, { out, strict: true, ...settling })).signs).toEqual([]);
});

test.each([
  { 'a.txt': sampleText(20_000), 'b.txt': '"Yes."\n"No."\nTitle\n=====\n[1] A note\n' },
  { 'README.md': 'a\n\n---\n\nb\n\n---\n\nc\n\n---\n', 'guide.md': '```\n{\n}\n```' },
  { 'a.jsonl': jsonl(records(50)), 'b.jsonl.gz': gzipSync(rows('b')), 'README.md': 'About' },
  { 'a.jsonl': jsonl([{ prompt: turn.content, source: 'A b', messages: [{ ...turn, name: 'A B' }] }]) },
])('an ordinary input shows no sign: %#', async (files) => {
  expect((await inspectCorpus([folder(files)])).signs).toEqual([]);
});

const spaces = `x${' '.repeat(4000)}`;
const prose = records(60).map(({ text }) => text);

test.each([
  ['a.txt', `${'word '.repeat(20)}\n`.repeat(100) + spaces],
  ['a.txt.gz', gzipSync(spaces)],
  ['a.parquet', parquet({ text: Array(300).fill('a b c d e f') })],
  ['a.json', JSON.stringify({ data: prose.map((text) => ({ text, other: '.'.repeat(900) })) })],
  ['a.jsonl', jsonl(Array.from({ length: 4000 }, (_, id) => ({ id: `${id}`.repeat(9), text: '' })))],
  ['a.zip', zip({ 'a.jsonl': rows(...prose) })],
])('the estimate for %s is near the output', async (name, content) => {
  const input = folder({ [name]: content });
  const { out, outputBytes } = await embed(input, { align: 'words' });
  const actual = readdirSync(out).reduce((sum, file) => sum + statSync(`${out}/${file}`).size, 0);
  expect(outputBytes / actual).toBeCloseTo(1, 1);
  const inspected = await inspectCorpus([input], { align: 'words', dtype: 'int8' });
  expect(inspected.outputBytes / actual).toBeCloseTo(1, 1);
});

test('a text of many tokens goes to the engine a few batches at a time', async () => {
  const embedPacked = vi.spyOn(Tokun.prototype, 'embedPacked');
  const text = `x${' '.repeat(40_000)}🙂`;
  expect((await embed(folder({ 'a.txt': text }), { align: 'words' })).texts).toEqual([text]);
  const { maxBatchTokens } = embedPacked.mock.contexts[0].info;
  const sizes = embedPacked.mock.calls.map(([texts]) => texts.join('').length);
  embedPacked.mockRestore();
  expect(Math.max(...sizes)).toBeLessThanOrEqual(5 * maxBatchTokens + 16);
});

test('inspect reads only the start of a huge file, and of an archive', async () => {
  const line = `${'x'.repeat(1023)}\n`;
  const members = Object.fromEntries(Array.from({ length: 4000 }, (_, i) => [`${i}.txt`, `${i}`]));
  const input = folder({ 'a.txt': line.repeat(2 ** 14), 'b.tar': tar(members) });
  truncateSync(`${input}/a.txt`, 2 ** 36);
  const huge = await inspectCorpus([`${input}/a.txt`]);
  expect(huge.tokens / 2 ** 32).toBeCloseTo(1, 1);
  const { kinds, problems } = await inspectCorpus([`${input}/b.tar`]);
  expect(problems).toEqual([]);
  expect(Math.abs(kinds[0].files / 4000 - 1)).toBeLessThan(0.25);
});

test('inspect finds a column that comes late, and says when there is nothing', async () => {
  const table = JSON.stringify({ id: [1, 2], other: ['.'.repeat(2 ** 24), ''], text: ['a', 'b'] });
  expect(await inspectCorpus([folder({ 'a.json': table })])).toMatchObject({ tokens: 2, problems: [] });
  expect((await inspectCorpus([folder({ 'a.csv': 'id,text\n' })])).problems).toEqual([
    'The inputs hold no documents.',
  ]);
});

test('the command shows controls, writes nothing, and exits 1 where embed would stop', async () => {
  const input = folder({
    'a.jsonl': '{"id":9007199254740993,"text":"a\\u001b\\u202e\\n"}',
    'README.md': 'a',
  });
  const before = readdirSync(path(), { recursive: true });
  const { code, stdout } = await tokun(['corpus', 'inspect', input]);
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /1 +json +utf-8 +text.*Left out, as not data.*id 9007199254740993:\n {2}a␛\\u\{202E\}␊\n/s,
  );
  const piped = await tokun(['corpus', 'inspect', '--json', '--field', 'body'], { input: rows('a') });
  expect(piped.code).toBe(1);
  expect(JSON.parse(piped.stdout).problems).toEqual([expect.stringContaining('--field')]);
  expect(readdirSync(path(), { recursive: true })).toEqual(before);
});
