import { TokunError } from '../pipeline/errors.js';
import { DIM } from '../pipeline/embeddings.js';
import type { Random } from '../model/random.js';
import { Autoencoder } from '../model/autoencoder.js';
import { BYTE_VALUES, tokenBytes, tokenCharacters, type ModelConfig } from '../model/config.js';
import type { Weights } from '../model/weights.js';
import { Adam, type AdamState } from './adam.js';
import { foldedForward } from './folded-forward.js';
import { plainForward, type Forward } from './forward.js';
import type { Measurement } from './history.js';
import type { Sampler } from './evaluation/samples.js';
import { scoreHeldOut } from './validation.js';

export interface FitOptions {
  steps: number;
  batchTokens: number;
  draw: Sampler;
  learningRate: number;
  /** Each token's embedding gets noise of 0 up to this many standard deviations. */
  noise: number;
  /** By default, whichever is faster. */
  forward?: Forward;
  /** Carries on from here. The weights and the generator must be those of the same step. */
  resume?: AdamState;
  validation?: Validation;
  onStep?: (step: number, loss: number) => void;
}

export interface Validation {
  /** Held-out tokens. */
  bytes: Uint8Array;
  /** Steps between measurements. The last step is measured too. */
  every: number;
  onMeasured(measurement: Measurement, weights: Weights, optimizer: AdamState): Promise<void>;
}

const WARM_UP_STEPS = 50;

/** Trains by gradient descent, on the current tfjs backend. */
export async function fit(initial: Weights, random: Random, options: FitOptions): Promise<Weights> {
  const { steps, batchTokens, learningRate, resume, validation } = options;
  const forward = options.forward ?? fasterForward(initial.config, batchTokens);
  const model = new Autoencoder(initial);
  const optimizer = new Adam(model.variables, resume);
  try {
    const losses: number[] = [];
    for (let step = (resume?.step ?? 0) + 1; step <= steps; step++) {
      // Up over the first steps, level, then down over the second half.
      const rate = learningRate * Math.min(1, step / WARM_UP_STEPS, (2 * (steps - step + 1)) / steps);
      const bytes = options.draw(batchTokens, tokenCharacters(model.config), random);
      const noise = drawNoise(batchTokens, options.noise, random);
      const cost = optimizer.minimize(() => forward(model, bytes, noise).loss, rate);
      const [loss] = await cost.data();
      cost.dispose();
      checkFinite(loss, step);
      losses.push(loss);

      if (validation && (step % validation.every === 0 || step === steps)) {
        const trainingLoss = losses.reduce((sum, value) => sum + value) / losses.splice(0).length;
        const measurement = { step, trainingLoss, ...(await scoreHeldOut(model, forward, validation.bytes)) };
        checkFinite(measurement.validationLoss, step);
        await validation.onMeasured(measurement, await model.toWeights(), await optimizer.state());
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

/** Making the table costs as much as 256 groups of bytes do, which a very small batch does not win back. */
function fasterForward(config: ModelConfig, batchTokens: number): Forward {
  const groups = (batchTokens * tokenBytes(config)) / config.groups[0];
  return groups < BYTE_VALUES / 2 ? plainForward : foldedForward;
}

function drawNoise(tokens: number, most: number, random: Random): Float32Array {
  const noise = new Float32Array(tokens * DIM);
  for (let at = 0; at < noise.length; at += DIM) {
    random.addNoise(noise.subarray(at, at + DIM), most * random.uniform());
  }
  return noise;
}

function checkFinite(loss: number, step: number): void {
  if (Number.isFinite(loss)) return;
  throw new TokunError('training_diverged', `The loss is ${loss} at step ${step}. Lower the learning rate.`);
}
