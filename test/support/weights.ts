import { configSchema } from '../../model/config.js';
import { randomInit } from '../../training/random-init.js';
import { Random } from '../../model/random.js';

/** Weights in which every tensor matters: no gain is 1 and no bias is 0. */
export function randomWeights(groups = [16, 4], head = 'categorical') {
  const random = new Random(7);
  const weights = randomInit(configSchema.parse({ groups, head }), random);
  for (const [name, values] of Object.entries(weights.tensors)) {
    if (/\.(bias|beta|mean)$/.test(name)) random.addNoise(values.fill(0), 0.3);
    if (name.endsWith('.gamma')) random.addNoise(values, 0.3);
  }
  weights.tensors['output.scale'][0] = 0.7;
  return weights;
}

/** Infinity if there is nothing to compare, so that a check on it cannot pass by default. */
export function largestDifference(a, b) {
  if (a.length !== b.length || !(a.length > 0)) return Infinity;
  return Array.from(a).reduce((most, value, i) => Math.max(most, Math.abs(value - b[i])), 0);
}

/** A copy of the weights in which `change` has been at one tensor. */
export function altered({ config, tensors }, name, change) {
  const values = tensors[name].slice();
  change(values);
  return { config, tensors: { ...tensors, [name]: values } };
}
