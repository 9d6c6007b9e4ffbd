import { expect, test } from 'vitest';
import {
  BinaryGroupAccuracy,
  CategoricalGroupAccuracy,
  RawGroupAccuracy,
} from '../../pipeline/group-accuracy.js';
import { Score } from '../../pipeline/score.js';
import { tokenize } from '../../pipeline/text.js';

const oneHot = (bytes) => bytes.flatMap((byte) => Array.from({ length: 256 }, (_, i) => Number(i === byte)));
const bits = (bytes) => bytes.flatMap((byte) => [...byte.toString(2).padStart(8, '0')].map(Number));
const raw = (bytes) => bytes.map((byte) => byte / 256);

const METRICS = [
  ['categorical', CategoricalGroupAccuracy, oneHot],
  ['binary', BinaryGroupAccuracy, bits],
  ['raw', RawGroupAccuracy, raw],
];

test.each(METRICS)('%s: one wrong byte is 75% of bytes and 0% of characters', (_, Metric, encode) => {
  const score = (group) =>
    new Metric({ group }).update(encode([0, 0, 0, 97]), encode([0, 0, 0, 98])).result();
  expect([score(1), score(4)]).toEqual([0.75, 0]);
});

test.each(METRICS)('%s: updates add up by group, until a reset', (_, Metric, encode) => {
  const metric = new Metric({ group: 2 });
  metric
    .update(encode([1, 2]), encode([1, 3]))
    .update(encode([1, 2, 3, 4, 5, 6]), encode([1, 2, 3, 4, 5, 6]));
  expect(metric.result()).toBe(0.75);
  metric.reset();
  expect(metric.update(encode([1, 2]), encode([0, 2])).result()).toBe(0);
});

test.each(METRICS)('%s: a ragged tail and unequal lengths are errors', (_, Metric, encode) => {
  expect(() => new Metric().update(encode([1, 2, 3]), encode([1, 2, 3]))).toThrow('whole groups');
  expect(() => new Metric({ group: 1 }).update(encode([1]), encode([1, 2]))).toThrow('predicted has');
  expect(() => new Metric({ group: 0 })).toThrow('group must be');
});

test('a bit is 1 only strictly above the threshold', () => {
  expect(new BinaryGroupAccuracy({ group: 1, depth: 1 }).update([0, 1], [0.5, 0.51]).result()).toBe(1);
});

test('raw values round half to even', () => {
  expect(
    new RawGroupAccuracy({ group: 1, factor: 1 }).update([0, 2, 2, -2], [0.5, 1.5, 2.5, -1.5]).result(),
  ).toBe(1);
});

test('a score leaves padding out, and counts the unfinished last token', () => {
  const expected = tokenize('x'.repeat(18)).bytes;
  const wrongPadding = tokenize(`${'x'.repeat(18)}???`).bytes;
  expect(new Score(16).update(expected, wrongPadding, 18).lossless).toBe(true);
  const score = new Score(16).update(expected, tokenize(`${'x'.repeat(17)}\u0101`).bytes, 18);
  expect(score.accuracy).toEqual({ byte: 70 / 72, character: 17 / 18, token: 0.5 });
});
