import fc from 'fast-check';
import { expect, test } from 'vitest';
import { countTexts } from '../../library/arguments.js';
import { Batcher } from '../../library/batcher.js';

const POISON = 255;
const tick = () => new Promise(setImmediate);

/** An engine of one-byte tokens, whose embedding is the byte 256 times. Each call ends when `finish` says. */
function setUp(maxBatchTokens, { manual = true } = {}) {
  const [calls, waiting, events] = [[], [], []];
  const turn = () => (manual ? new Promise((resolve) => waiting.push(resolve)) : tick());
  const engine = {
    async embedInto(texts, align, outputs) {
      const bytes = Buffer.from(texts.join(''), 'latin1');
      calls.push([...bytes]);
      await turn();
      if (bytes.includes(POISON)) throw new Error('poisoned');
      let at = 0;
      for (const output of outputs) output.set(output.map(() => bytes[at++ >> 8]));
    },
    async decode(embeddings) {
      await turn();
      return Uint8Array.from(
        { length: embeddings.length / 256 },
        (_, token) => embeddings[token * 256 + 255],
      );
    },
  };
  const batcher = new Batcher(engine, {
    tokenCharacters: 1,
    tokenBytes: 1,
    maxBatchTokens,
    onBatch: (event) => events.push(event),
  });
  const finish = async (count = Infinity) => {
    for (; count > 0 && waiting.length > 0; count--) {
      waiting.shift()();
      await tick();
    }
  };
  const encodeParts = (parts, signal = undefined) => {
    const outputs = parts.map(({ length }) => new Float32Array(length * 256));
    const texts = parts.map((part) => Buffer.from(part).toString('latin1'));
    return batcher.embed(countTexts(texts, 1), outputs, signal).then(() => outputs);
  };
  const encode = (value, tokens = 1, signal = undefined) =>
    encodeParts([new Uint8Array(tokens).fill(value)], signal);
  return { batcher, encode, encodeParts, calls, events, finish };
}

test('a lone call reaches the engine in the same tick', () => {
  const { encode, calls } = setUp(8);
  encode(1);
  expect(calls).toEqual([[1]]);
});

test('calls that arrive while the engine is busy share a batch, within the budget', async () => {
  const { encode, calls, events, finish } = setUp(4);
  for (let value = 1; value <= 7; value++) encode(value);
  await finish();
  expect(calls).toEqual([[1], [2], [3, 4, 5, 6], [7]]);
  expect(events[2]).toMatchObject({ operation: 'encode', tokens: 4, calls: 4, waits: { length: 4 } });
});

test('a small call passes large ones', async () => {
  const { encode, finish } = setUp(4);
  const done = [];
  for (const value of [1, 2, 3]) encode(value, 400).then(() => done.push(value));
  encode(9).then(() => done.push(9));
  await finish(4);
  expect(done).toEqual([9]);
  await finish();
  expect(done).toEqual([9, 1, 2, 3]);
});

test('a flood of small calls does not starve a large one', async () => {
  const { encode, finish } = setUp(4);
  let done = false;
  encode(1, 40).then(() => (done = true));
  for (let round = 0; round < 20; round++) {
    for (let i = 0; i < 8; i++) encode(2);
    await finish(1);
  }
  expect(done).toBe(true);
});

test('an aborted call is dropped, whether it had started or not', async () => {
  const { encode, calls, finish } = setUp(4);
  const controller = new AbortController();
  const results = Promise.allSettled([
    encode(1, 400, controller.signal),
    encode(2, 1, controller.signal),
    encode(3),
  ]);
  controller.abort(new Error('gone'));
  await finish();
  expect((await results).map(({ status, reason }) => reason?.message ?? status)).toEqual([
    'gone',
    'gone',
    'fulfilled',
  ]);
  expect(calls).toEqual([[1, 1, 1, 1], [1, 1, 1, 1], [3]]);
  await expect(encode(4, 1, controller.signal)).rejects.toThrow('gone');
});

test("one call's failure does not touch those in its batch", async () => {
  const { encode, calls, finish } = setUp(8);
  const results = Promise.allSettled([1, 2, 3, POISON, 4].map((value) => encode(value)));
  await finish();
  expect(calls[2]).toEqual([3, POISON, 4]);
  expect((await results).map(({ value, reason }) => reason?.code ?? value[0][0])).toEqual([
    1,
    2,
    3,
    'engine_failed',
    4,
  ]);
});

test('whatever the mix, every call gets its own results in its own order', async () => {
  const call = fc.array(fc.uint8Array({ max: POISON - 1, maxLength: 12 }), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.array(call), fc.integer({ min: 1, max: 20 }), async (inputs, budget) => {
      const { batcher, encodeParts, events } = setUp(budget, { manual: false });
      const results = await Promise.all(
        inputs.map(async (parts) => batcher.decode(await encodeParts(parts))),
      );
      expect(results).toEqual(inputs.map((parts) => new Uint8Array(Buffer.concat(parts))));
      expect(events.filter(({ tokens }) => tokens > budget)).toEqual([]);
    }),
  );
});
