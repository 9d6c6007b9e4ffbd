// The default weights, as the codec takes them.
import { fromBase64 } from './base64.js';
import type { CodecWeights } from './codec.js';
import { BIAS, KERNEL, WORDS } from './default-numbers.js';

/** The id of the default weights: their name, and a hash of their contents. */
export const MODEL = 'tokun-16x4-v2-f6972091';
/** The float that one int8 step stands for. */
export const INT8_SCALE = 45 / 1024;

export function defaultWeights(): CodecWeights {
  return { words: WORDS.map(floatsOf), kernel: floatsOf(KERNEL), bias: floatsOf(BIAS) };
}

function floatsOf(base64: string): Float32Array {
  return new Float32Array(fromBase64(base64).buffer);
}
