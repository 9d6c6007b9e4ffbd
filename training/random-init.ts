import { product } from '../pipeline/arrays.js';
import type { Random } from '../model/random.js';
import { tensorShapes, type ModelConfig } from '../model/config.js';
import type { Weights } from '../model/weights.js';

/** Weights that do nothing: every scale is 1, and all else 0. */
export function blankWeights(config: ModelConfig): Weights {
  const tensors: Weights['tensors'] = {};
  for (const [name, shape] of tensorShapes(config)) {
    tensors[name] = new Float32Array(product(shape)).fill(/\.(gamma|scale)$/.test(name) ? 1 : 0);
  }
  return { config, tensors };
}

/** A normal embedding and Glorot-normal kernels, for training from nothing. */
export function randomInit(config: ModelConfig, random: Random): Weights {
  const { tensors } = blankWeights(config);
  for (const [name, shape] of tensorShapes(config)) {
    if (name === 'encoder.embedding') random.addNoise(tensors[name], 1);
    if (name.endsWith('.kernel')) random.addNoise(tensors[name], Math.sqrt(2 / (shape[0] + shape[1])));
    // From biases of 0, about a third of the encoder's outputs sink below GELU's knee and stay there.
    if (/^encoder\..*\.bias$/.test(name)) tensors[name].fill(4);
  }
  return { config, tensors };
}
