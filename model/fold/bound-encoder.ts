// Bounds how far the encoder's output can be from its fold's, over all tokens.
import { DIM } from '../../pipeline/embeddings.js';
import {
  absoluteSum,
  addScaled,
  centered,
  dot,
  largestGain,
  lengthOf,
  multiply,
  sumOf,
  transposed,
} from '../matrix.js';
import { NORM_EPSILON } from '../config.js';
import type { Weights } from '../weights.js';
import {
  countNonZero,
  demand,
  GELU_ERROR,
  LINEAR_FROM,
  NORM_ERROR,
  peaksOf,
  rangeOf,
  sumError,
} from './bounds.js';
import { block, deviationOf, firstKernel, GROUP_SLOTS, GROUPS, meanRow, type Derivation } from './derive.js';
import { CODES, SLOTS } from './fold.js';

/** In exact arithmetic, the network's embedding must be within this length of the fold's. */
const FOLD_TOLERANCE = 1e-3;
/** A LayerNorm's output, before gamma and beta, is never longer. */
const NORMAL_LENGTH = Math.sqrt(DIM);

export interface EncoderBounds {
  /** The most by which the network differs from its fold, as a length, in exact arithmetic. */
  foldError: number;
  /** The same for the network or the fold as computed in float32. */
  error: number;
  /** No value of any embedding is larger. */
  peak: number;
}

export function boundEncoder({ tensors }: Weights, derivation: Derivation): EncoderBounds {
  const { words, hidden, deviation, mixer, encoder } = derivation;
  const [scale] = tensors['output.scale'];

  // The first block. `misfit` and `rounding` are lengths, for one group.
  const misfit = firstMisfit(tensors, derivation);
  const first = rangeOf(hidden, words, GROUP_SLOTS);
  const tops = peaksOf(first).map((peak) => peak + misfit);
  const rounding = lengthOf(firstRounding(tensors, derivation)) + GELU_ERROR * lengthOf(tops);
  const least = Math.min(...first.low) - misfit - rounding;
  demand(
    least >= LINEAR_FROM,
    `the first GELU's input can fall to ${least.toFixed(2)}, where it is not linear`,
  );

  // LayerNorm stretches an error by at most the inverse of its least deviation.
  const [narrowest, widest] = deviationRange(derivation);
  const slack = narrowest - (misfit + rounding) / NORMAL_LENGTH;
  demand(slack > 0, "the second LayerNorm's deviation may come near 0");
  const drift = NORMAL_LENGTH * Math.max(widest / deviation - 1, 1 - narrowest / deviation) + misfit / slack;
  const normRounding = NORM_ERROR * NORMAL_LENGTH * (1 + Math.max(...tops) / slack);

  // The second block. Four groups' errors together are twice as long as one's.
  const gain = Math.sqrt(GROUPS) * largestGain(mixer);
  const foldError = gain * drift;
  demand(
    foldError <= FOLD_TOLERANCE,
    `the encoder may differ from a sum of table rows by ${foldError.toPrecision(2)}`,
  );
  const range = rangeOf(encoder, words, SLOTS);
  const peaks = peaksOf(range);
  const mean = tensors['output.mean'];
  const lastRounding = secondRounding(tensors).map(
    (error, i) => (error + GELU_ERROR * (Math.abs(mean[i]) + scale * (peaks[i] + 1))) / scale,
  );
  const networkError = foldError + gain * (rounding / slack + normRounding) + lengthOf(lastRounding);
  const lowest = Math.min(...range.low.map((low, i) => mean[i] + scale * (low - networkError)));
  demand(
    networkError < 1 && lowest >= LINEAR_FROM,
    `the second GELU's input can fall to ${lowest.toFixed(2)}, where it is not linear`,
  );

  const error = Math.max(networkError, foldRounding(derivation));
  return { foldError, error, peak: Math.max(...peaks) + error };
}

/** How far the first Dense's output can be from the sum that was fitted to it. */
function firstMisfit(tensors: Weights['tensors'], { words, byteRows, hidden }: Derivation): number {
  return sumOf(
    GROUP_SLOTS.map((slot) => {
      const rows = multiply(byteRows.slice(0, CODES[slot.code].values), firstKernel(tensors, slot));
      const fitted = multiply(words[slot.code], hidden.kernel.slice(...slot.dims));
      const mean = meanRow(rows);
      return Math.max(
        ...rows.map((row, value) => lengthOf(row.map((x, i) => x - mean[i] - fitted[value][i]))),
      );
    }),
  );
}

/** For each output of the first Dense, with the rounding of the LayerNorm before it. */
function firstRounding(tensors: Weights['tensors'], { byteRows }: Derivation): Float64Array {
  const largest = (name: string): number => Math.max(...tensors[name].map(Math.abs));
  const gamma = largest('encoder.0.norm.gamma');
  const beta = largest('encoder.0.norm.beta');
  // These two bound the sum of the sizes of a byte's row, and of its errors.
  const size = Math.max(...byteRows.map(absoluteSum));
  const shift = Math.max(
    ...block(tensors['encoder.embedding'], DIM, 0, DIM).map((row) => absoluteSum(row) / deviationOf(row)),
  );
  const error = NORM_ERROR * (size + gamma * shift + 2 * DIM * beta);

  const columns = transposed(block(tensors['encoder.0.dense.kernel'], DIM, 0, 16 * DIM));
  return Float64Array.from(columns, (column, i) => {
    let weight = 0;
    for (let at = 0; at < column.length; at += DIM) {
      weight += Math.max(...column.subarray(at, at + DIM).map(Math.abs));
    }
    // Three times: an engine may take the rows for byte 0 out of its table, and put them in its bias.
    const terms = 3 * (size + error) * weight + Math.abs(tensors['encoder.0.dense.bias'][i]);
    return error * weight + sumError(countNonZero(column) + 64) * terms;
  });
}

/** The least and the greatest deviation of the fitted sum. Its squared length is a sum too, but for cross terms. */
function deviationRange({ words, hidden }: Derivation): [number, number] {
  const constant = centered(hidden.bias);
  const parts = GROUP_SLOTS.map(({ code, dims }) => ({
    kernel: hidden.kernel.slice(...dims).map(centered),
    words: words[code],
    radius: Math.max(...words[code].map(lengthOf)),
  }));
  let low = dot(constant, constant);
  let high = low;
  for (const part of parts) {
    const squares = multiply(part.words, part.kernel).map((row) => dot(row, row) + 2 * dot(row, constant));
    const cross = sumOf(
      parts.map((other) => {
        if (other === part) return 0;
        const overlap = Math.hypot(...multiply(part.kernel, transposed(other.kernel)).map(lengthOf));
        return part.radius * overlap * other.radius;
      }),
    );
    low += Math.min(...squares) - cross;
    high += Math.max(...squares) + cross;
  }
  return [Math.sqrt(Math.max(low, 0) / DIM + NORM_EPSILON), Math.sqrt(high / DIM + NORM_EPSILON)];
}

/** For each output of the second Dense. The sizes of its terms are bounded by Cauchy and Schwarz. */
function secondRounding(tensors: Weights['tensors']): Float64Array {
  const gamma = Math.max(...tensors['encoder.1.norm.gamma'].map(Math.abs));
  const row = gamma * (NORMAL_LENGTH + 1) + Math.hypot(...tensors['encoder.1.norm.beta']);
  const columns = transposed(block(tensors['encoder.1.dense.kernel'], DIM, 0, GROUPS * DIM));
  return Float64Array.from(columns, (column, i) => {
    const terms = Math.sqrt(GROUPS) * row * lengthOf(column) + Math.abs(tensors['encoder.1.dense.bias'][i]);
    return sumError(countNonZero(column) + 4) * terms;
  });
}

/** The fold's own rounding, as one product or as a sum of rows from which those for byte 0 have been taken. */
function foldRounding({ words, encoder }: Derivation): number {
  const terms = encoder.bias.map(Math.abs);
  for (const { code, dims } of SLOTS) {
    const radius = Math.max(...words[code].map(lengthOf));
    addScaled(terms, 3 * radius, Float64Array.from(transposed(encoder.kernel.slice(...dims)), lengthOf));
  }
  return sumError(DIM + 16) * lengthOf(terms);
}
