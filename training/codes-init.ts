// Constructs 16x4 weights that are provably lossless, with no training.
//
// Each character gets 16 of the 256 dims, which hold one word from each of three spherical codes: for its
// plane, its third byte and its fourth. Two facts make the layers linear on the way, so that their weights
// have a closed form. GELU is the identity when its input is lifted far above 0. And LayerNorm merely scales
// vectors that have a constant length and, but for that lift, a mean of 0.
import { DIM } from '../pipeline/embeddings.js';
import type { Random } from '../model/random.js';
import { CHARACTER_BYTES } from '../pipeline/text.js';
import { BYTE_VALUES, type ModelConfig } from '../model/config.js';
import { CHARACTER_DIMS, CODES } from '../model/fold/fold.js';
import type { Weights } from '../model/weights.js';
import {
  addScaled,
  columnSums,
  multiply,
  orthonormalRows,
  scaled,
  transposed,
  type Matrix,
} from '../model/matrix.js';
import { blankWeights } from './random-init.js';
import { sphericalCode } from './spherical-code.js';

export const CODES_VARIANT = '16x4';

/** No token takes a dim of its embedding past ±15, so every GELU's input stays far above its knee. */
const LIFT = 24;
/** Characters in a group of 16 bytes, and groups in a token. */
const QUARTERS = 4;
const GROUP_DIMS = QUARTERS * CHARACTER_DIMS;
/** A group's codes have length 8, and LayerNorm gives every row length 16. */
const NORM_GAIN = 2;
/** A byte's score is LIFT + SCORE_GAIN * cosine. */
const SCORE_GAIN = 8;
/** Makes the decoder's probabilities about right for embeddings with noise of 0.3. */
const HEAD_GAIN = 24;
/** Few tokens of real text have a value past 127 such steps, which is 5.58. */
const INT8_SCALE = 45 / 1024;

/** What one of a group's 16 bytes is written as, and in which of the group's 64 dims. */
interface Placement {
  position: number;
  /** `[256, dims]` unit vectors, and zeros for values that the byte cannot take. */
  words: Matrix;
  radius: number;
  dims: [start: number, end: number];
}

export function codesInit(config: ModelConfig, random: Random): Weights {
  const weights = blankWeights({ ...config, int8Scale: INT8_SCALE });
  const slots = assignSlots(random);
  const rotation = orthonormalRows(DIM, DIM, random); // spreads every character over all 256 dims
  const quarters = Array.from({ length: QUARTERS }, (_, i) =>
    rotation.slice(i * GROUP_DIMS, (i + 1) * GROUP_DIMS),
  );
  buildEncoder(weights.tensors, slots, quarters);
  buildDecoder(weights.tensors, slots, quarters);
  weights.tensors['output.mean'].fill(LIFT);
  return weights;
}

function assignSlots(random: Random): Placement[] {
  const codes = CODES.map(({ values, dims }) => sphericalCode(values, dims, random));
  // Radii give each byte the same margin against noise, and the character's dims a variance of 1.
  const margin = Math.sqrt(CHARACTER_DIMS) / Math.hypot(...codes.map(({ distance }) => 1 / distance));
  return Array.from({ length: QUARTERS }, (_, character) =>
    CODES.map(({ byte, dims, firstDim }, i): Placement => {
      const start = character * CHARACTER_DIMS + firstDim;
      return {
        position: character * CHARACTER_BYTES + byte,
        words: Array.from(
          { length: BYTE_VALUES },
          (_, value) => codes[i].words.at(value) ?? new Float64Array(dims),
        ),
        radius: margin / codes[i].distance,
        dims: [start, start + dims],
      };
    }),
  ).flat();
}

/**
 * Spreads each of a group's 64 dims over four of a layer's 256. The rows are orthonormal and sum to 0, so
 * LayerNorm's centring leaves them alone. They are sparse, so that sums have few terms to round.
 */
function groupFrame(): Matrix {
  return Array.from({ length: GROUP_DIMS }, (_, dim) => {
    const row = new Float64Array(DIM);
    row.set([0.5, -0.5, 0.5, -0.5], 4 * dim);
    return row;
  });
}

function buildEncoder(tensors: Weights['tensors'], slots: Placement[], quarters: Matrix[]): void {
  // The bytes' rows are the corners of a regular simplex, already of mean 0 and variance 1. Its transpose
  // then inverts it, up to a constant that goes in the bias, and no kernel needs large, cancelling values.
  const corners = Array.from({ length: BYTE_VALUES }, (_, value) =>
    Float64Array.from({ length: DIM }, (_, i) => Number(i === value) - 1 / DIM),
  );
  const size = DIM / Math.sqrt(DIM - 1);
  place(tensors['encoder.embedding'], DIM, scaled(corners, size), 0, 0);
  const inverse = scaled(transposed(corners), 1 / size);

  const frame = groupFrame();
  const bias = new Float64Array(DIM).fill(LIFT);
  for (const { position, words, radius, dims } of slots) {
    const wanted = multiply(scaled(words, NORM_GAIN * radius), frame.slice(...dims)); // [256 values, 256]
    place(tensors['encoder.0.dense.kernel'], DIM, multiply(inverse, wanted), position * DIM, 0);
    addScaled(bias, 1 / BYTE_VALUES, columnSums(wanted));
  }
  tensors['encoder.0.dense.bias'].set(bias);

  quarters.forEach((quarter, i) => {
    const kernel = scaled(multiply(transposed(frame), quarter), 1 / NORM_GAIN);
    place(tensors['encoder.1.dense.kernel'], DIM, kernel, i * DIM, 0);
  });
  tensors['encoder.1.dense.bias'].fill(LIFT);
}

function buildDecoder(tensors: Weights['tensors'], slots: Placement[], quarters: Matrix[]): void {
  const frame = groupFrame();
  quarters.forEach((quarter, i) => {
    const kernel = scaled(multiply(transposed(quarter), frame), NORM_GAIN);
    place(tensors['decoder.0.dense.kernel'], QUARTERS * DIM, kernel, 0, i * DIM);
    // Takes the encoder's lift out, and puts this layer's in.
    tensors['decoder.0.dense.bias'].set(
      columnSums(kernel).map((sum) => LIFT - LIFT * sum),
      i * DIM,
    );
  });

  const bias = tensors['decoder.1.dense.bias'].fill(LIFT);
  for (let at = 0; at < bias.length; at += CHARACTER_BYTES * DIM) bias[at] += SCORE_GAIN; // a first byte is 0
  for (const { position, words, radius, dims } of slots) {
    const cosines = scaled(
      multiply(transposed(frame.slice(...dims)), transposed(words)),
      1 / (NORM_GAIN * radius),
    );
    place(tensors['decoder.1.dense.kernel'], bias.length, scaled(cosines, SCORE_GAIN), 0, position * DIM);
  }

  // Feature i is already the score of value i.
  for (let i = 0; i < BYTE_VALUES; i++) tensors['decoder.head.kernel'][i * BYTE_VALUES + i] = HEAD_GAIN;
}

/** Copies `block` into a row-major matrix whose rows are `width` long. */
function place(target: Float32Array, width: number, block: Matrix, top: number, left: number): void {
  block.forEach((row, i) => target.set(row, (top + i) * width + left));
}
