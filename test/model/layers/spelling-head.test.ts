import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { detokenize, tokenize, tokenizeBatch } from '../../../index.js';
import { SpellingHead, tf, tfl, useBackend } from '../../../layers.js';
import { Random } from '../../../model/random.js';
import { readCodePoint, writeCodePoint } from '../../../pipeline/text.js';
import { distance, expectTrueGradients, normal, savedAndLoaded, seedWeights } from '../../support/layers.js';

beforeAll(() => useBackend('wasm'));

const words = { align: 'words' };
const bytesOf = (text) => tokenize(text, words).bytes;
const seeded = (seed) => Random.prototype.uniform.bind(new Random(seed));
const bitsOf = (head, states, bytes) =>
  head.apply([states, tf.tensor(bytes, [states.shape[0], bytes.length / states.shape[0]], 'int32')]);

function makeHead(args = {}) {
  const head = new SpellingHead({ inputDim: 4, hiddenDim: 6, rows: 256, rowDim: 8, ...words, ...args });
  seedWeights(head);
  return head;
}

/** The probability of each code point as a token of one character, after one state. */
function probabilities(head, state, codePoints) {
  const bytes = new Uint8Array(4 * codePoints.length);
  codePoints.forEach((codePoint, i) => writeCodePoint(bytes, i, codePoint));
  return tf.tidy(() => [
    ...tf.pow(2, tf.neg(bitsOf(head, tf.tile(state, [codePoints.length, 1]), bytes))).dataSync(),
  ]);
}

test('the probabilities of the code points sum to 1', () => {
  const head = makeHead({ tokenCharacters: 1 });
  // With the leads after 190 ruled out, the sum ends at U+1FFF.
  const bias = head.weights.find(({ name }) => name.includes('lead_bias'));
  bias.write(tf.concat([normal([191]), tf.fill([18], -1e4)]));
  const all = probabilities(head, normal([1, 4]), [...Array(0x2000).keys()]);
  expect(all.reduce((a, b) => a + b)).toBeCloseTo(1, 4);
});

test('it samples as often as its bits say, and a temperature sharpens that', async () => {
  const [head, state, count] = [makeHead({ tokenCharacters: 1 }), normal([1, 4]), 4000];
  const ascii = probabilities(head, state, [...Array(128).keys()]);
  const top = Math.max(...ascii);
  const shareOfTop = async (temperature) => {
    const bytes = await head.sample(tf.tile(state, [count, 1]), { temperature, random: seeded(1) });
    return (
      [...Array(count).keys()].filter((i) => readCodePoint(bytes, i) === ascii.indexOf(top)).length / count
    );
  };
  const error = Math.sqrt(top / count);
  expect(top).toBeGreaterThan(1 / 209 + 4 * error); // or a uniform draw would pass
  expect(Math.abs((await shareOfTop(1)) - top)).toBeLessThan(3 * error);
  expect(await shareOfTop(0.3)).toBeGreaterThan(2 * top);
});

test('it learns to write code points of every size, each after its own state', async () => {
  const text = 'a\0\x7f \x80\u07ff\u0fff \u1000\ud800\uffff \u{10000}🙂\u{10ffff}。sixteen_';
  const bytes = bytesOf(text);
  const states = tf.eye(5, 8);
  const head = makeHead({ inputDim: 8, hiddenDim: 16 });
  const optimizer = tf.train.adam(0.05);
  const variables = head.weights.map((weight) => weight.read());
  for (let step = 0; step < 50; step++) optimizer.minimize(() => head.loss(states, bytes), false, variables);
  expect(await head.sample(states, { temperature: 0 })).toEqual(bytes);
});

test.each(['words', 'fixed'])('samples are tokens as tokenize cuts them, with %s', async (align) => {
  const bytes = await makeHead({ align }).sample(normal([2, 20, 4]), { temperature: 5, random: seeded(2) });
  expect(tokenize(detokenize(bytes, undefined, { align }), { align }).bytes).toEqual(bytes);
});

test('a character costs the same whatever follows it, and whatever the other tokens are', () => {
  const [head, states] = [makeHead(), normal([2, 4])];
  const letters = fc.array(fc.constantFrom(...'abé灯🙂'), { minLength: 1, maxLength: 7 });
  fc.assert(
    fc.property(letters, letters, letters, (start, ending, other) => {
      const startBits = (text) => tf.slice(bitsOf(head, states, bytesOf(text)), [1, 0], [1, start.length]);
      const [short, long] = [`a ${start.join('')} `, `${other.join('')} ${[...start, ...ending].join('')} `];
      expect(distance(startBits(short), startBits(long))).toBeLessThan(1e-4);
    }),
    { numRuns: 20 },
  );
});

test('the chances of a second character sum to 1, so the head has not read it', () => {
  const head = makeHead({ tokenCharacters: 2, align: 'fixed' });
  head.weights.find(({ name }) => name.includes('lead_bias')).write(tf.pad(tf.zeros([128]), [[0, 81]], -1e4));
  const bytes = Uint8Array.from({ length: 128 * 8 }, (_, i) => ({ 3: 97, 7: i >> 3 })[i % 8] ?? 0);
  const bits = tf.slice(bitsOf(head, tf.tile(normal([1, 4]), [128, 1]), bytes), [0, 1]);
  expect(tf.sum(tf.pow(2, tf.neg(bits))).arraySync()).toBeCloseTo(1, 4);
});

test('the loss is bits over characters, and padding is not counted as characters', () => {
  const [head, states] = [makeHead(), normal([4, 4])];
  const { bytes, mask } = tokenizeBatch(['to be', 'é '], words);
  const bits = bitsOf(head, states, bytes).arraySync();
  expect(bits.map((token) => token.filter((cost) => cost > 0).length)).toEqual([3, 16, 2, 16]);
  const total = bits
    .slice(0, 3)
    .flat()
    .reduce((a, b) => a + b);
  expect(head.loss(tf.reshape(states, [2, 2, 4]), bytes, mask).arraySync()).toBeCloseTo(total / 7, 3);
});

test('it has the gradients that finite differences give, and one for every weight even on ASCII', () => {
  const [head, states] = [makeHead(), tf.variable(normal([3, 4]))];
  const variables = [states, ...head.weights.map((weight) => weight.read())];
  expectTrueGradients(() => head.loss(states, bytesOf('aa é灯🙂a b ')), variables);
  const { grads } = tf.variableGrads(() => head.loss(states, bytesOf('a b c ')), variables);
  expect(Object.keys(grads)).toEqual(variables.map(({ name }) => name));
});

test('it works in a model, which saves and loads', async () => {
  const inputs = [tfl.input({ shape: [4] }), tfl.input({ shape: [64], dtype: 'int32' })];
  const model = tfl.model({ inputs, outputs: makeHead({ name: 'head' }).apply(inputs) });
  const [states, bytes] = [normal([2, 4]), bytesOf('灯台 é ')];
  const loaded = await savedAndLoaded(model);
  const given = [states, tf.tensor(bytes, [2, 64], 'int32')];
  expect(distance(loaded.predict(given), model.predict(given))).toBe(0);
  const sample = (from) => from.getLayer('head').sample(states, { random: seeded(3) });
  expect(await sample(loaded)).toEqual(await sample(model));
});

test('it leaks no tensor, even when sampling fails', async () => {
  const [states, broken] = [normal([2, 4]), tf.fill([1, 4], NaN)];
  const before = tf.memory().numTensors;
  const head = new SpellingHead({ inputDim: 4, hiddenDim: 6, rows: 256, rowDim: 8, ...words });
  head.loss(states, bytesOf('a b ')).dispose();
  await head.sample(states);
  await expect(head.sample(states, { random: () => 1 })).rejects.toThrow('random gave 1');
  await expect(head.sample(broken)).rejects.toThrow('not finite');
  head.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test.each([
  ['align word is not fixed or words', () => makeHead({ align: 'word' })],
  ['an input of shape [*, 4], but got [1, 5]', (head) => head.loss(tf.zeros([1, 5]), bytesOf('a'))],
  ['at least one state', (head) => head.sample(tf.zeros([0, 4]))],
  ['expected 64 bytes', (head, state) => head.loss(state, bytesOf('a b'))],
  ['must be a Uint8Array', (head, state) => head.loss(state, tf.zeros([1, 64]))],
  ['a mask of 1 numbers', (head, state) => head.loss(state, bytesOf('a'), [1, 1])],
  ['no character to spell', (head, state) => head.loss(state, bytesOf('a'), [0])],
  ['goes on after a separator', (head, state) => head.loss(state, tokenize('a b').bytes)],
  ['above U+10FFFF', (head, state) => head.loss(state, new Uint8Array(64).fill(1))],
  ['from 0 to 255', (head, state) => head.apply([state, tf.fill([1, 64], 256)])],
  ['expected 2 inputs', (head, state) => head.apply(state)],
  ['temperature -1', (head, state) => head.sample(state, { temperature: -1 })],
])('misuse is named: %s', async (message, misuse) => {
  await expect(async () => misuse(makeHead(), tf.zeros([1, 4]))).rejects.toMatchObject({
    code: 'invalid_input',
    message: expect.stringContaining(message),
  });
});
