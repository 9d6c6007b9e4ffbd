// What crosses the pipe to a worker, and where it lands.
import { expect, test } from 'vitest';
import { loadRounder } from '../../engines/wasm/rounder.js';
import { bytesOf } from '../../io/bytes.js';
import { quantize } from '../../pipeline/dtypes.js';
import { randomWeights } from '../support/weights.js';
import { probed } from './probed.js';

const weights = randomWeights([4]);
const tokens = (count) => Uint8Array.from({ length: 4 * count }, (_, i) => (i % 4 < 2 ? 0 : i * 37));

const open = async () => (await probed('wasm', weights)).engine;

test("each of the caller's arrays gets its rows, in its own dtype, and nothing beside them is touched", async () => {
  const engine = await open();
  const bytes = tokens(1500); // several times what the pipe holds
  const embeddings = await engine.encode(bytes);
  const parts = [
    ['int8', Int8Array, 1],
    ['int8', Int8Array, 0],
    ['int8', Int8Array, 298],
    ['float32', Float32Array, 700],
    ['float16', Uint16Array, 500],
    ['float32', Float32Array, 1],
  ] as const;
  const framed = parts.map(([, Type, rows]) => new Type(rows * 256 + 2).fill(7));
  await engine.encodeInto(
    bytes,
    framed.map((values) => values.subarray(1, -1)),
  );

  let offset = 0;
  parts.forEach(([dtype, , rows], i) => {
    const expected = quantize(
      embeddings.subarray(offset, (offset += rows * 256)),
      dtype,
      weights.config.int8Scale,
    );
    expect(framed[i].join()).toBe([7, ...expected, 7].join());
  });
});

test('decoding takes a view of a larger array, and a small call after a large one gets only its own bytes', async () => {
  const engine = await open();
  const embeddings = await engine.encode(tokens(600));
  const decoded = await engine.decode(embeddings);
  expect(await engine.decode(embeddings.subarray(256 * 7, 256 * 9))).toEqual(decoded.slice(4 * 7, 4 * 9));
});

test('a bad call is refused without the cost of a worker', async () => {
  const engine = await open();
  const { pid } = engine;
  await expect(engine.encode(new Uint8Array(3))).rejects.toThrow('whole tokens');
  await expect(engine.decode(new Float32Array(255))).rejects.toThrow('whole tokens');
  for (const lengths of [[256], [100, 412], [768]]) {
    const outputs = lengths.map((length) => new Int8Array(length));
    await expect(engine.encodeInto(tokens(2), outputs)).rejects.toThrow('one row for each token');
  }
  expect(await engine.encode(tokens(1))).toHaveLength(256);
  expect(engine.pid).toBe(pid);
});

test.each(['float32', 'float16', 'int8'])(
  "a tfjs engine's rows are rounded to %s as `quantize` does",
  async (dtype) => {
    // From far below a step to far beyond either range.
    const embeddings = Float32Array.from(
      { length: 70 * 256 },
      (_, i) => Math.sin(i) * 1.5 ** ((i >> 8) - 40),
    );
    const expected = quantize(embeddings, dtype, 0.02);
    const rounded = expected.map(() => 7);
    loadRounder(0.02)(embeddings, rounded);
    expect(bytesOf(rounded).equals(bytesOf(expected))).toBe(true);
  },
);

test.each([NaN, Infinity, -Infinity])('%d is not rounded, wherever it is', async (value) => {
  const round = loadRounder(0.02);
  for (const at of [0, 4099, 40 * 256 - 1]) {
    const embeddings = new Float32Array(40 * 256).fill(-3.4e38).with(at, value);
    expect(() => round(embeddings, new Int8Array(40 * 256))).toThrow('not finite');
    expect(() => round(embeddings.with(at, 0), new Int8Array(40 * 256))).not.toThrow();
  }
});
