import { expect, test } from 'vitest';
import { makeDataset } from '../../training/dataset.js';
import { recipeOf, trainOptions } from '../../training/recipe.js';
import { Random } from '../../model/random.js';
import { readCodePoint } from '../../pipeline/text.js';

const dataset = (options, texts = []) =>
  makeDataset(recipeOf(trainOptions.parse({ init: 'random', ...options })), 4, texts);
const codePoints = (bytes) => Array.from({ length: bytes.length / 4 }, (_, i) => readCodePoint(bytes, i));
const drawn = ({ draw }, tokens = 500) => codePoints(draw(tokens, 4, new Random(1)));
const alphabet = (values) => String.fromCodePoint(...new Set(values.toSorted((a, b) => a - b)));

test.each([
  [undefined, 16],
  [1, 0],
  [4, 3],
])('with --planes %s, the last plane drawn is %d', (planes, last) => {
  const data = dataset({ planes });
  expect(Math.max(...drawn(data)) >> 16).toBe(last);
  expect(Math.max(...codePoints(data.validation)) >> 16).toBe(last);
});

test('validation on Unicode does not repeat the first batches', () => {
  const data = dataset({ seed: 1 });
  expect(codePoints(data.validation).slice(0, 40)).not.toEqual(drawn(data, 10));
});

test('the end of each text is held out, and never trained on', () => {
  const data = dataset({}, ['a'.repeat(76) + 'X'.repeat(4), '', '🙂'.repeat(152) + 'Y'.repeat(8)]);
  expect(alphabet(drawn(data))).toBe('\0a🙂');
  expect(String.fromCodePoint(...codePoints(data.validation))).toBe('XXXXYYYYYYYY');
});

test('with texts and --planes, half of a batch is of each', () => {
  const batch = drawn(dataset({ planes: 1 }, ['🙂'.repeat(80)]), 101);
  expect(alphabet(batch.slice(0, 51 * 4))).toBe('\0🙂');
  expect(new Set(batch.slice(51 * 4).map((codePoint) => codePoint >> 16))).toEqual(new Set([0]));
  expect(batch).toHaveLength(101 * 4);
});

test('a text too short to validate on is refused', () => {
  expect(() => dataset({}, ['a'.repeat(79)])).toThrow('at least 80 characters');
});

test('the binary head starts from random weights, since the codes need the other', () => {
  expect(recipeOf(trainOptions.parse({ head: 'binary' })).init).toBe('random');
  expect(() => recipeOf(trainOptions.parse({ head: 'binary', init: 'codes' }))).toThrow('categorical head');
});
