// Shows that the decoder picks the bytes that its fold picks, and bounds what rounding can do to that choice.
import { DIM } from '../../pipeline/embeddings.js';
import { absoluteSum, centered, dot, lengthOf, multiply, sumOf, transposed } from '../matrix.js';
import { BYTE_VALUES, NORM_EPSILON } from '../config.js';
import type { Weights } from '../weights.js';
import { countNonZero, demand, GELU_ERROR, LINEAR_FROM, NORM_ERROR, sumError } from './bounds.js';
import {
  deciding,
  GROUP_SLOTS,
  groupColumns,
  GROUPS,
  meanRow,
  scoreColumns,
  type Derivation,
} from './derive.js';
import { CODES, REACH } from './fold.js';

type Tensors = Weights['tensors'];

/** The share of their length by which the score columns may differ from the words'. */
const FOLD_TOLERANCE = 1e-6;

/** After the scores, the network must do nothing but keep their order. It is quick, so it comes first. */
export function checkHead(tensors: Tensors): void {
  const uniform = (values: Float32Array): boolean => values.every((value) => value === values[0]);
  const head = tensors['decoder.head.kernel'];
  const gamma = tensors['decoder.1.norm.gamma'];
  demand(
    head.every((value, at) => value === (at % (BYTE_VALUES + 1) === 0 ? head[0] : 0)) &&
      [head[0], gamma[0]].every((gain) => gain >= 2 ** -10 && gain <= 2 ** 10) &&
      uniform(gamma) &&
      ['decoder.1.norm.beta', 'decoder.head.bias', 'decoder.0.norm.beta'].every((name) =>
        tensors[name].every((value) => value === 0),
      ) &&
      GROUP_SLOTS.every(({ position, code }) =>
        uniform(
          tensors['decoder.1.dense.bias'].subarray(position * DIM, position * DIM + CODES[code].values),
        ),
      ),
    "the decoder does more than pick each byte's nearest word, as is usual after training",
  );
}

/** What rounding can do to one slot, in the fold's units. */
export interface SlotError {
  /** Its part of the code moves by at most this length. */
  code: number;
  /** Each of its scores then moves by at most this. */
  score: number;
}

/**
 * The errors of all 48 slots. They hold for the network or the fold in float32, on any vector whose code is
 * no larger than `codePeaks` in any dim.
 */
export function boundDecoder(
  { tensors }: Weights,
  derivation: Derivation,
  codePeaks: Float64Array,
): SlotError[] {
  const { words, readers, decoder } = derivation;
  const [scale] = tensors['output.scale'];
  const mean = new Float64Array(tensors['output.mean']);
  const inputs = transposed(decoder.kernel);

  // The decoder's kernel is a rotation but for `skew`, so a bound on the code is a bound on the vector.
  const skew = Math.max(
    ...multiply(inputs, decoder.kernel).map((row, i) =>
      absoluteSum(row.map((value, k) => value - Number(k === i))),
    ),
  );
  demand(skew <= 0.01, 'the decoder does not start with a rotation');
  const lengthFor = (peaks: Float64Array): number =>
    (lengthOf(peaks) + lengthOf(decoder.bias)) / Math.sqrt(1 - skew);
  const reach = decoder.bias.map(() => REACH + 1); // the 1 allows for the rounding of an engine's own test
  const longest = lengthFor(reach);
  const length = lengthFor(codePeaks);
  demand(Math.max(...codePeaks) < REACH - 1, "a token's code may be out of the fold's reach");

  return Array.from({ length: GROUPS }, (_, group) => {
    const columns = groupColumns(tensors, group);
    const bias = tensors['decoder.0.dense.bias'].subarray(group * DIM, (group + 1) * DIM);
    const middle = Float64Array.from(columns, (column, i) => bias[i] + dot(column, mean));
    const rotated = multiply(columns, inputs);
    const swingFor = (peaks: Float64Array, size: number): Float64Array =>
      Float64Array.from(
        rotated,
        (row, i) =>
          scale *
          (sumOf(row.map((value, j) => Math.abs(value) * (peaks[j] + Math.abs(decoder.bias[j])))) +
            skew * size * lengthOf(columns[i])),
      );
    const rounding = Float64Array.from(columns, (column, i) => {
      const terms =
        sumOf(column.map((value, k) => Math.abs(value * mean[k]))) + scale * length * lengthOf(column);
      return sumError(countNonZero(column) + 4) * (terms + Math.abs(bias[i]));
    });
    const least = Math.min(...swingFor(reach, longest).map((swing, i) => middle[i] - swing - rounding[i]));
    demand(
      least >= LINEAR_FROM,
      `the decoder's first GELU's input can fall to ${least.toFixed(2)}, where it is not linear`,
    );

    // What the LayerNorm after it is given, and how far off each of its outputs can be, times its deviation.
    const swing = swingFor(codePeaks, length).map((value, i) => value + rounding[i]);
    const top = Math.max(...swing.map((value, i) => middle[i] + value));
    const spread = lengthOf(centered(middle)) + lengthOf(swing);
    const deviation = Math.sqrt(spread ** 2 / DIM + NORM_EPSILON);
    const errors = rounding.map((error) => error + GELU_ERROR * top);
    const shift = NORM_ERROR * top + sumOf(errors) / DIM;

    return GROUP_SLOTS.map((slot) => {
      const scores = scoreColumns(tensors, slot);
      const fitted = multiply(words[slot.code], readers.slice(...slot.dims));
      const misfit = Math.max(
        ...deciding(scores).map((column, value) => lengthOf(column.map((x, i) => x - fitted[value][i]))),
      );
      demand(
        misfit <= FOLD_TOLERANCE * lengthOf(fitted[0]),
        "the decoder's scores are not products with code words",
      );
      // The best score is at least the mean score. No GELU exceeds max(x, 0), so the others need no bound.
      const lift = tensors['decoder.1.dense.bias'][slot.position * DIM];
      demand(
        lift - Math.sqrt(DIM) * lengthOf(meanRow(scores)) >= LINEAR_FROM,
        'the best score may be where GELU is not linear',
      );

      const own = readers.slice(...slot.dims);
      const first = decoder.kernel[group * (DIM / GROUPS) + slot.dims[0]];
      const unit = (scale * lengthOf(multiply([own[0]], columns)[0])) / lengthOf(first); // of the network's scores
      const scoreErrors = scores.map(
        (column) =>
          misfit * spread +
          shift * Math.abs(sumOf(column)) +
          (sumError(countNonZero(column) + 4) + 2 * GELU_ERROR) *
            (spread * lengthOf(column) + deviation * lift),
      );
      const network = {
        code: Math.hypot(...own.map((reader) => dot(errors, reader.map(Math.abs)))) / unit,
        score: Math.max(...scoreErrors) / unit,
      };
      const fold = {
        code: sumError(DIM + 4) * 2 * length * Math.sqrt(own.length),
        score: sumError(16) * length * Math.max(...words[slot.code].map(lengthOf)),
      };
      return { code: Math.max(network.code, fold.code), score: Math.max(network.score, fold.score) };
    });
  }).flat();
}
