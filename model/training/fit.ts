import * as tf from '@tensorflow/tfjs-core';
import { TokunError } from '../../pipeline/errors.js';
import { DIM } from '../../pipeline/embeddings.js';
import type { Random } from '../../pipeline/random.js';
import { Autoencoder } from '../autoencoder.js';
import { BYTE_VALUES, tokenBytes, tokenCharacters } from '../config.js';
import type { Weights } from '../weights.js';
import type { Sampler } from './samples.js';

export interface FitOptions {
  steps: number;
  batchTokens: number;
  draw: Sampler;
  learningRate: number;
  /** Each token's embedding gets noise of 0 up to this many standard deviations. */
  noise: number;
  onStep?: (step: number, loss: number) => void;
}

const WARM_UP_STEPS = 50;

/** Adam, with a rate that can change between steps. */
class ScheduledAdam extends tf.AdamOptimizer {
  setRate(rate: number): void {
    this.learningRate = rate;
  }
}

/** Trains a categorical head by gradient descent, on the current tfjs backend. */
export async function fit(initial: Weights, random: Random, options: FitOptions): Promise<Weights> {
  const { steps, batchTokens, learningRate } = options;
  const model = new Autoencoder(initial);
  const optimizer = new ScheduledAdam(learningRate, 0.9, 0.99, 1e-7);
  try {
    for (let step = 1; step <= steps; step++) {
      // Up over the first steps, level, then down over the second half.
      optimizer.setRate(learningRate * Math.min(1, step / WARM_UP_STEPS, (2 * (steps - step + 1)) / steps));
      const bytes = options.draw(batchTokens, tokenCharacters(model.config), random);
      const noise = drawNoise(batchTokens, options.noise, random);
      const cost = optimizer.minimize(() => lossOf(model, bytes, noise), true, model.variables)!;
      const [loss] = await cost.data();
      cost.dispose();
      if (!Number.isFinite(loss)) {
        throw new TokunError(
          'training_diverged',
          `The loss is ${loss} at step ${step}. Lower the learning rate.`,
        );
      }
      options.onStep?.(step, loss);
      await new Promise(setImmediate); // lets signals and output through
    }
    return await model.toWeights();
  } finally {
    optimizer.dispose();
    model.dispose();
  }
}

function drawNoise(tokens: number, most: number, random: Random): Float32Array {
  const noise = new Float32Array(tokens * DIM);
  for (let at = 0; at < noise.length; at += DIM) {
    random.addNoise(noise.subarray(at, at + DIM), most * random.uniform());
  }
  return noise;
}

/** Cross-entropy for each byte. */
function lossOf(model: Autoencoder, bytes: Uint8Array, noise: Float32Array): tf.Scalar {
  const tokens = bytes.length / tokenBytes(model.config);
  const inputs = tf.tensor(Int32Array.from(bytes), [tokens, tokenBytes(model.config)], 'int32');
  const raw = model.encoder.apply(inputs) as tf.Tensor; // [tokens, 256]
  // Noise scales with the batch's spread, so that the encoder cannot escape it by growing.
  const deviation = tf.sqrt(tf.mean(tf.square(tf.sub(raw, tf.mean(raw, 0)))));
  const noisy = tf.add(raw, tf.mul(tf.tensor(noise, [tokens, DIM]), deviation));
  const logits = tf.reshape(model.decoder.apply(noisy) as tf.Tensor, [-1, BYTE_VALUES]);
  const labels = tf.cast(tf.oneHot(tf.reshape(inputs, [-1]), BYTE_VALUES), 'float32');
  return tf.losses.softmaxCrossEntropy<tf.Tensor, tf.Scalar>(labels, logits);
}
