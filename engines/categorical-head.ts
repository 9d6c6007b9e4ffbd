import { DIM } from '../pipeline/embeddings.js';
import { BYTE_VALUES } from '../model/config.js';
import type { Weights } from '../model/weights.js';

/**
 * Lets engines know one kind of head. With a binary one, a byte's log-probability is, up to a constant, the
 * sum of the logits of its set bits, so summing those columns gives a categorical head with the same answers.
 */
export function withCategoricalHead(weights: Weights): Weights {
  const { config, tensors } = weights;
  if (config.head === 'categorical') return weights;

  const expand = (bits: Float32Array, rows: number): Float32Array =>
    Float32Array.from({ length: rows * BYTE_VALUES }, (_, at) => {
      const row = Math.floor(at / BYTE_VALUES);
      const byte = at % BYTE_VALUES;
      let sum = 0;
      for (let bit = 0; bit < 8; bit++) if (byte & (0x80 >> bit)) sum += bits[row * 8 + bit];
      return sum;
    });
  return {
    config: { ...config, head: 'categorical' },
    tensors: {
      ...tensors,
      'decoder.head.kernel': expand(tensors['decoder.head.kernel'], DIM),
      'decoder.head.bias': expand(tensors['decoder.head.bias'], 1),
    },
  };
}
