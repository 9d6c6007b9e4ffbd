// Every engine, on shipped and random weights, against the plain tfjs model.
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadAddon } from '../../engines/native/addon.js';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { WasmEngine } from '../../engines/wasm/wasm-engine.js';
import { WorkerEngine } from '../../engines/worker/worker-engine.js';
import { extremeTokens } from '../../training/evaluation/extremes.js';
import { loadWeights } from '../../model/weights-file.js';
import { bytesOf } from '../../io/bytes.js';
import { dtypeOf, quantize } from '../../pipeline/dtypes.js';
import { detokenize } from '../../pipeline/detokenize.js';
import { reference } from '../support/reference.js';
import { needSwiftShader, needTensorflow } from '../support/tools.js';
import { largestDifference, randomWeights } from '../support/weights.js';

const WEIGHTS = {
  'v2, folded': () => loadWeights(),
  'random 16x4': () => randomWeights([16, 4]),
  'random 4, binary head': () => randomWeights([4], 'binary'),
  // The other variants, where there is time.
  ...(process.env.CI && {
    v1: () => loadWeights('tokun-16x4-v1'),
    'random 4x16, binary head': () => randomWeights([4, 16], 'binary'),
    'random 4x4': () => randomWeights([4, 4]),
    'random 4x4x4': () => randomWeights([4, 4, 4]),
  }),
};

/** `tokens` is more than two of the native engine's tiles, and few where the GPU is emulated. */
const ENGINES = [
  ...loadAddon()
    .kernels()
    .map((kernels) => ({
      name: `native ${kernels}`,
      tokens: 101,
      open: (weights) => new NativeEngine(weights, { kernels, threads: 3 }),
    })),
  { name: 'wasm', tokens: 101, open: (weights) => new WasmEngine(weights) },
  {
    name: 'tensorflow',
    tokens: 101,
    open(weights, context) {
      needTensorflow(context);
      return WorkerEngine.open('tensorflow', weights);
    },
  },
  {
    name: 'webgpu',
    tokens: 3,
    open(weights, context) {
      for (const [name, value] of Object.entries(needSwiftShader(context))) vi.stubEnv(name, value);
      return WorkerEngine.open('webgpu', weights);
    },
  },
];

/** Every eleventh of the tokens that push one dim furthest, so that some push it up and some down. */
async function someExtremes(weights) {
  const engine = new NativeEngine(weights);
  const { bytes } = (await extremeTokens(engine, weights.config)).at(-1);
  await engine.dispose();
  return bytes.filter((_, at) => (at >> 6) % 11 === 0);
}

afterEach(() => void vi.unstubAllEnvs());

describe.each(Object.keys(WEIGHTS))('%s', (which) => {
  let weights, expected;
  beforeAll(async () => {
    weights = await WEIGHTS[which]();
    expected = await reference(weights, 101, which.startsWith('v') ? await someExtremes(weights) : undefined);
  });

  test.for(ENGINES)('$name', async ({ name, tokens, open }, context) => {
    const engine = await open(weights, context);
    onTestFinished(() => engine.dispose());
    const rows = (values, start, end) =>
      values.slice((start * values.length) / 101, (end * values.length) / 101);

    const embeddings = await engine.encode(rows(expected.bytes, 0, tokens));
    // v2's network adds up numbers near 24, so on extreme tokens its own rounding comes to 2.6e-4.
    const rounding = which.startsWith('v2') ? 4e-4 : 1e-4;
    expect(largestDifference(embeddings, rows(expected.embeddings, 0, tokens))).toBeLessThan(rounding);
    expect(await engine.decode(rows(expected.noisy, 0, tokens))).toEqual(rows(expected.decoded, 0, tokens));

    for (const at of [0, tokens - 1]) {
      const single = await engine.encode(rows(expected.bytes, at, at + 1));
      // TensorFlow and WebGPU pick their kernels by a tensor's size, which moves the last digits.
      const tolerance = name === 'tensorflow' || name === 'webgpu' ? 2e-5 : 0;
      expect(largestDifference(single, embeddings.subarray(at * 256, (at + 1) * 256))).toBeLessThanOrEqual(
        tolerance,
      );
      expect(await engine.decode(rows(expected.noisy, at, at + 1))).toEqual(
        rows(expected.decoded, at, at + 1),
      );
    }

    for (const Type of engine.encodeInto ? [Uint16Array, Int8Array] : []) {
      const rounded = new Type(embeddings.length);
      await engine.encodeInto(rows(expected.bytes, 0, tokens), [
        rounded.subarray(0, 256),
        rounded.subarray(256),
      ]);
      expect(
        Buffer.compare(
          bytesOf(rounded),
          bytesOf(quantize(embeddings, dtypeOf(rounded), weights.config.int8Scale)),
        ),
      ).toBe(0);
    }

    const huge = Float32Array.from({ length: 256 }, (_, i) => (i % 3 ? 3e38 : -3e38));
    expect(detokenize(await engine.decode(huge))).toBeTypeOf('string');
    expect(await engine.encode(new Uint8Array(0))).toHaveLength(0);
    expect(await engine.decode(new Float32Array(0))).toHaveLength(0);
    await expect(engine.encode(new Uint8Array(3))).rejects.toThrow('whole tokens');
    await expect(engine.decode(new Float32Array(255))).rejects.toThrow('whole tokens');
  });
});
