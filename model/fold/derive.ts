// Reads a fold out of the tensors of a 16x4 network, by taking each GELU for the identity and each LayerNorm's
// deviation for a constant. Whether those are true is for the proof to say.
import { DIM } from '../../pipeline/embeddings.js';
import {
  addScaled,
  centered,
  columnSums,
  dot,
  lengthOf,
  multiply,
  pseudoInverse,
  scaled,
  spanningRows,
  sumOf,
  transposed,
  type Matrix,
} from '../matrix.js';
import { NORM_EPSILON } from '../config.js';
import type { Weights } from '../weights.js';
import { CODES, SLOTS, type Affine, type Fold, type Slot } from './fold.js';

export const GROUPS = 4;
/** The slots of a token's first group. The other groups pass through the same first and last layers. */
export const GROUP_SLOTS = SLOTS.slice(0, SLOTS.length / GROUPS);

type Tensors = Weights['tensors'];

/** `code * kernel + bias`, with a row for each dim of the code. */
export interface Sum {
  kernel: Matrix;
  bias: Float64Array;
}

/** A fold in float64, with the steps on the way to it. */
export interface Derivation {
  words: Matrix[];
  /** The bytes' embeddings after the first LayerNorm: `[256 values, 256]`. */
  byteRows: Matrix;
  /** A group's code to the first Dense's output. */
  hidden: Sum;
  /** What the second LayerNorm is taken to divide by. */
  deviation: number;
  /** The four groups' rows, normalised but for gamma and beta, to the embedding: `[1024, 256]`. */
  mixer: Matrix;
  encoder: Sum;
  /** For each dim of a group's code, its direction among the 256 outputs of the decoder's first Dense. */
  readers: Matrix;
  /** Unlike `encoder`, its kernel's rows are for outputs: `[256 dims of the code, 256]`. */
  decoder: Sum;
}

/** `count` rows of a row-major tensor from `top`, and 256 of their columns from `left`. */
export function block(tensor: Float32Array, width: number, top: number, count: number, left = 0): Matrix {
  return Array.from({ length: count }, (_, row) => {
    const start = (top + row) * width + left;
    return new Float64Array(tensor.subarray(start, start + DIM));
  });
}

export function deviationOf(row: Float64Array): number {
  return Math.sqrt(lengthOf(centered(row)) ** 2 / DIM + NORM_EPSILON);
}

/** The first Dense's rows for one byte of a group. */
export function firstKernel(tensors: Tensors, { position }: Slot): Matrix {
  return block(tensors['encoder.0.dense.kernel'], DIM, position * DIM, DIM);
}

/** The columns of the decoder's first Dense for one group: `[256 outputs, 256 inputs]`. */
export function groupColumns(tensors: Tensors, group: number): Matrix {
  return transposed(block(tensors['decoder.0.dense.kernel'], GROUPS * DIM, 0, DIM, group * DIM));
}

/** For each value of a byte, what its score is a product with, gamma included: `[values, 256]`. */
export function scoreColumns(tensors: Tensors, { position, code }: Slot): Matrix {
  const gamma = tensors['decoder.0.norm.gamma'];
  const kernel = block(tensors['decoder.1.dense.kernel'], 16 * DIM, 0, DIM, position * DIM);
  return transposed(kernel.map((row, i) => row.map((value) => value * gamma[i]))).slice(
    0,
    CODES[code].values,
  );
}

export function meanRow(rows: Matrix): Float64Array {
  return columnSums(rows).map((sum) => sum / rows.length);
}

/** All that can decide among scores: LayerNorm removes each column's mean, and argmax ignores the mean column. */
export function deciding(columns: Matrix): Matrix {
  const mean = meanRow(columns);
  return columns.map((column) => centered(column.map((value, i) => value - mean[i])));
}

export function derive({ tensors }: Weights): Derivation {
  const scores = GROUP_SLOTS.map((slot) => deciding(scoreColumns(tensors, slot)));
  // The words' scale is free. They get the one that makes the encoder's kernel a rotation.
  const rough = CODES.map(({ dims }, code) => transposed(spanningRows(transposed(scores[code]), dims)));
  const { words, ...encoding } = deriveEncoder(tensors, rough);
  const inverses = words.map(pseudoInverse);
  const readers = GROUP_SLOTS.flatMap(({ code }, i) => multiply(inverses[code], scores[i]));
  return { words, ...encoding, readers, decoder: deriveDecoder(tensors, readers) };
}

function deriveEncoder(tensors: Tensors, rough: Matrix[]): Omit<Derivation, 'readers' | 'decoder'> {
  const gamma = tensors['encoder.0.norm.gamma'];
  const beta = tensors['encoder.0.norm.beta'];
  const byteRows = block(tensors['encoder.embedding'], DIM, 0, DIM).map((row) => {
    const deviation = deviationOf(row);
    return centered(row).map((value, i) => (value / deviation) * gamma[i] + beta[i]);
  });

  // Words have a mean of 0, so a byte's mean row goes in the bias. A character's first byte is always 0.
  const fits = CODES.map(({ values }, code) => {
    const rows = byteRows.slice(0, values);
    return [meanRow(rows), ...multiply(pseudoInverse(rough[code]), rows)];
  });
  const hidden: Sum = { kernel: [], bias: new Float64Array(tensors['encoder.0.dense.bias']) };
  for (const slot of GROUP_SLOTS) {
    const [mean, ...rows] = multiply(fits[slot.code], firstKernel(tensors, slot));
    addScaled(hidden.bias, 1, mean);
    hidden.kernel.push(...rows);
    if (slot.code > 0) continue;
    const before = firstKernel(tensors, { ...slot, position: slot.position - 1 });
    addScaled(hidden.bias, 1, multiply([byteRows[0]], before)[0]);
  }
  const padding = Float64Array.from(GROUP_SLOTS.flatMap(({ code }) => [...rough[code][0]]));
  const deviation = deviationOf(
    multiply([padding], hidden.kernel)[0].map((value, i) => value + hidden.bias[i]),
  );

  const [scale] = tensors['output.scale'];
  const second = block(tensors['encoder.1.dense.kernel'], DIM, 0, GROUPS * DIM);
  const bias = Float64Array.from(
    tensors['encoder.1.dense.bias'],
    (value, i) => (value - tensors['output.mean'][i]) / scale,
  );
  second.forEach((row, k) => {
    addScaled(bias, tensors['encoder.1.norm.beta'][k % DIM] / scale, row);
    const factor = tensors['encoder.1.norm.gamma'][k % DIM] / scale;
    for (let i = 0; i < DIM; i++) row[i] *= factor;
  });
  const normal = scaled([hidden.bias, ...hidden.kernel].map(centered), 1 / deviation);
  const kernel = Array.from({ length: GROUPS }, (_, group) => {
    const [constant, ...rows] = multiply(normal, second.slice(group * DIM, (group + 1) * DIM));
    addScaled(bias, 1, constant);
    return rows;
  }).flat();

  const radii = CODES.map(
    ({ dims, firstDim }) => sumOf(kernel.slice(firstDim, firstDim + dims).map(lengthOf)) / dims,
  );
  const rescale = (rows: Matrix, slots: readonly Slot[]): Matrix =>
    slots.flatMap(({ code, dims }) => scaled(rows.slice(...dims), 1 / radii[code]));
  return {
    words: rough.map((words, code) => scaled(words, radii[code])),
    byteRows,
    hidden: { ...hidden, kernel: rescale(hidden.kernel, GROUP_SLOTS) },
    deviation,
    mixer: second,
    encoder: { kernel: rescale(kernel, SLOTS), bias },
  };
}

/** Each slot is scaled so that its rows have a mean length of 1, which changes none of its winners. */
function deriveDecoder(tensors: Tensors, readers: Matrix): Sum {
  const [scale] = tensors['output.scale'];
  const mean = new Float64Array(tensors['output.mean']);
  const kernel: Matrix = [];
  const bias: number[] = [];
  for (let group = 0; group < GROUPS; group++) {
    const own = new Float64Array(tensors['decoder.0.dense.bias'].subarray(group * DIM, (group + 1) * DIM));
    const rows = multiply(readers, groupColumns(tensors, group));
    for (const { dims } of GROUP_SLOTS) {
      const size = (scale * sumOf(rows.slice(...dims).map(lengthOf))) / (dims[1] - dims[0]);
      for (let j = dims[0]; j < dims[1]; j++) {
        kernel.push(rows[j].map((value) => (value * scale) / size));
        bias.push((dot(rows[j], mean) + dot(readers[j], own)) / size);
      }
    }
  }
  return { kernel, bias: Float64Array.from(bias) };
}

/** The fold in float32, as engines take it. */
export function rounded({ words, encoder, decoder }: Derivation): Fold {
  const flat = (rows: Matrix): Float32Array => {
    const values = new Float32Array(rows.length * rows[0].length);
    rows.forEach((row, i) => values.set(row, i * row.length));
    return values;
  };
  const affine = (kernel: Matrix, bias: Float64Array): Affine => ({
    kernel: flat(kernel),
    bias: flat([bias]),
  });
  return {
    words: words.map(flat),
    encoder: affine(encoder.kernel, encoder.bias),
    decoder: affine(transposed(decoder.kernel), decoder.bias),
  };
}
