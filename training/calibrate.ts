import { DIM } from '../pipeline/embeddings.js';
import type { Random } from '../model/random.js';
import { tokenCharacters } from '../model/config.js';
import type { Engine } from '../engines/engine.js';
import type { Weights } from '../model/weights.js';
import { mixedTokens, uniformTokens, type Sampler } from './evaluation/samples.js';

const BATCH_TOKENS = 512;

/**
 * Sets `output.mean` and `output.scale` so that embeddings have mean 0 and variance 1 over uniformly random
 * Unicode, and the int8 step so that the largest value seen just fits. `engine` must be running `weights`.
 */
export async function calibrate(
  weights: Weights,
  engine: Engine,
  random: Random,
  tokens: number,
): Promise<Weights> {
  const { config, tensors } = weights;
  async function visit(draw: Sampler, see: (value: number, dim: number) => void): Promise<void> {
    for (let left = tokens; left > 0; left -= BATCH_TOKENS) {
      const embeddings = await engine.encode(
        draw(Math.min(left, BATCH_TOKENS), tokenCharacters(config), random),
      );
      embeddings.forEach((value, at) => see(value, at % DIM));
    }
  }

  const mean = new Float64Array(DIM);
  let meanSquare = 0;
  await visit(uniformTokens, (value, dim) => {
    mean[dim] += value / tokens;
    meanSquare += (value * value) / (tokens * DIM);
  });
  const deviation = Math.sqrt(meanSquare - mean.reduce((sum, value) => sum + value * value, 0) / DIM);

  let largest = 0;
  await visit(
    mixedTokens,
    (value, dim) => (largest = Math.max(largest, Math.abs(value - mean[dim]) / deviation)),
  );

  const [scale] = tensors['output.scale'];
  return {
    // A multiple of 2^-10 is exact in every float type, and so is its product with any int8.
    config: { ...config, int8Scale: Math.ceil((largest / 127) * 1024) / 1024 },
    tensors: {
      ...tensors,
      'output.mean': tensors['output.mean'].map((value, dim) => value + mean[dim] * scale),
      'output.scale': Float32Array.of(scale * deviation),
    },
  };
}
