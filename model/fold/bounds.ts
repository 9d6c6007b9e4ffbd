// What both halves of the proof use. weights/README.md gives the argument in words.
import { DIM } from '../../pipeline/embeddings.js';
import { multiply, type Matrix } from '../matrix.js';
import type { Sum } from './derive.js';
import type { Slot } from './fold.js';

/** From here up, GELU is the identity to within one part in a billion. */
export const LINEAR_FROM = 6;

/** Float32's unit roundoff. */
const UNIT = 2 ** -24;

/**
 * A float32 sum of this many products, in any order, is off by at most this share of the sum of their sizes.
 * Products that are exactly 0 need not be counted.
 */
export function sumError(terms: number): number {
  return (terms * UNIT) / (1 - terms * UNIT);
}

/** The share of its input by which a GELU in its linear range may be off, with the steps beside it. */
export const GELU_ERROR = sumError(16);
/** The share by which a LayerNorm's mean, and its scaling, may each be off. */
export const NORM_ERROR = sumError(DIM + 16);

/** The weights lack something that the proof needs. The message completes "It is not proved, because ...". */
export class Unproved extends Error {}

/** Write each condition so that a NaN fails it. */
export function demand(condition: boolean, otherwise: string): void {
  if (!condition) throw new Unproved(otherwise);
}

export function countNonZero(vector: Float64Array): number {
  return vector.reduce((count, value) => count + Number(value !== 0), 0);
}

export interface Range {
  low: Float64Array;
  high: Float64Array;
}

/** The exact range of each output over all tokens: each slot's extremes add up, as slots are independent. */
export function rangeOf({ kernel, bias }: Sum, words: Matrix[], slots: readonly Slot[]): Range {
  const low = bias.slice();
  const high = bias.slice();
  for (const { code, dims } of slots) {
    const rows = multiply(words[code], kernel.slice(...dims));
    for (let i = 0; i < bias.length; i++) {
      let least = Infinity;
      let greatest = -Infinity;
      for (const row of rows) {
        least = Math.min(least, row[i]);
        greatest = Math.max(greatest, row[i]);
      }
      low[i] += least;
      high[i] += greatest;
    }
  }
  return { low, high };
}

/** The largest size that each output can have. */
export function peaksOf({ low, high }: Range): Float64Array {
  return high.map((value, i) => Math.max(value, -low[i]));
}
