import * as tf from '@tensorflow/tfjs-core';
import { expect, test } from 'vitest';
import { configSchema } from '../../model/config.js';
import { withEngine } from '../../engines/open-engine.js';
import { startBackend } from '../../engines/tfjs/backends.js';
import { calibrate } from '../../training/calibrate.js';
import { fit } from '../../training/fit.js';
import { randomInit } from '../../training/random-init.js';
import { mixedTokens, uniformTokens } from '../../training/evaluation/samples.js';
import { modelId } from '../../model/weights.js';
import { Random } from '../../model/random.js';
import { onlyInCi } from '../support/tools.js';
import { randomWeights } from '../support/weights.js';

const onNative = (weights, use) => withEngine('native', weights, {}, use);

test('gradient descent lowers the loss, repeats itself from a seed, and leaks nothing', async (context) => {
  onlyInCi(context);
  await startBackend('wasm');
  const run = async () => {
    const [random, losses] = [new Random(1), []];
    const options = {
      steps: 20,
      batchTokens: 32,
      draw: mixedTokens,
      learningRate: 1e-2,
      noise: 0.1,
      onStep: (_, loss) => losses.push(loss),
    };
    const weights = await fit(randomInit(configSchema.parse({ groups: [4] }), random), random, options);
    return { losses, id: modelId(weights) };
  };
  const first = await run();
  expect(first.losses.at(-1)).toBeLessThan(0.7 * first.losses[0]);
  expect(await run()).toEqual(first);
  expect(tf.memory().numTensors).toBe(0);
});

test('calibration gives embeddings mean 0 and variance 1, within the range of int8', async () => {
  const random = new Random(1);
  const raw = randomWeights([4]);
  const weights = await onNative(raw, (engine) => calibrate(raw, engine, random, 8192));
  const values = await onNative(weights, (engine) => engine.encode(uniformTokens(4096, 1, random)));
  expect(values.reduce((sum, value) => sum + value, 0) / values.length).toBeCloseTo(0, 1.5);
  expect(values.reduce((sum, value) => sum + value ** 2, 0) / values.length).toBeCloseTo(1, 1);
  expect(values.filter((value) => Math.abs(value) > 127 * weights.config.int8Scale).length).toBeLessThan(10);
});
