import * as tf from '@tensorflow/tfjs-core';
import { beforeAll, expect, test } from 'vitest';
import { Autoencoder } from '../../model/autoencoder.js';
import { configSchema, tokenCharacters } from '../../model/config.js';
import { withEngine } from '../../engines/open-engine.js';
import { startBackend } from '../../engines/tfjs/backends.js';
import { Adam } from '../../training/adam.js';
import { evaluate } from '../../training/evaluation/evaluate.js';
import { fit } from '../../training/fit.js';
import { foldedForward } from '../../training/folded-forward.js';
import { likeliestBytes, plainForward } from '../../training/forward.js';
import { randomInit } from '../../training/random-init.js';
import { mixedTokens } from '../../training/evaluation/samples.js';
import { textTokens } from '../../training/text-samples.js';
import { Random } from '../../model/random.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { onlyInCi } from '../support/tools.js';
import { largestDifference, randomWeights } from '../support/weights.js';

beforeAll(() => startBackend('wasm'));

test.for([
  [[4], 'binary'],
  [[4, 2], 'categorical'],
])('folding %j with a %s head changes neither the loss nor a gradient', ([groups, head], context) => {
  onlyInCi(context);
  const model = new Autoencoder(randomWeights(groups, head));
  const random = new Random(1);
  const bytes = mixedTokens(3, tokenCharacters(model.config), random);
  const noise = random.addNoise(new Float32Array(3 * 256), 0.2);
  const [plain, folded] = [plainForward, foldedForward].map((forward) =>
    tf.tidy(() => {
      const { value, grads } = tf.variableGrads(() => forward(model, bytes, noise).loss, model.variables);
      return [value, ...model.variables.map(({ name }) => grads[name])].map((x) => x.dataSync().slice());
    }),
  );
  model.dispose();
  plain.forEach((values, i) => {
    const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    expect(largestDifference(values, folded[i]) / largest).toBeLessThan(1e-3);
  });
});

test("a binary head's logits are read with the most significant bit first", () => {
  const logits = [[-1, 2, 3, -1, -1, -1, 0, 0.1]];
  expect(tf.tidy(() => likeliestBytes(tf.tensor(logits)).arraySync())).toEqual([0b0110_0001]);
});

test("Adam equals tfjs's to the bit, which the shipped weights were made with", () => {
  const [ours, theirs] = [0, 1].map(() => tf.variable(tf.tensor([1, -2, 0.3])));
  const [adam, reference] = [new Adam([ours]), tf.train.adam(0.1, 0.9, 0.99, 1e-7)];
  for (let step = 0; step < 100; step++) {
    adam.minimize(() => tf.sum(tf.sin(ours)), 0.1);
    reference.minimize(() => tf.sum(tf.sin(theirs)), false, [theirs]);
  }
  expect(ours.arraySync()).toEqual(theirs.arraySync());
});

test('a tiny variant learns an alphabet, as validation says and an engine confirms', async () => {
  const config = configSchema.parse({ groups: [4] });
  const { bytes } = tokenizeBy(1, 'aж词🙂');
  const random = new Random(1);
  const history = [];
  const weights = await fit(randomInit(config, random), random, {
    steps: 30,
    batchTokens: 6,
    draw: textTokens(bytes),
    learningRate: 2e-3,
    noise: 0,
    validation: { bytes, every: 1, onMeasured: async (measurement) => void history.push(measurement) },
  });
  expect([history[0].accuracy.character, history.at(-1).accuracy.character]).toEqual([0, 1]);
  const score = await withEngine('native', weights, {}, (engine) =>
    evaluate(engine, config, [{ bytes }], { dtype: 'float32', noise: 0 }),
  );
  expect(score.lossless).toBe(true);
});
