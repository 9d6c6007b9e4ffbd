// By how much the right value of every byte wins, at the least, in each dtype.
import { DTYPES, type Dtype } from '../../pipeline/dtypes.js';
import { absoluteSum, dot, largestGain, lengthOf, multiply, transposed } from '../matrix.js';
import type { SlotError } from './bound-decoder.js';
import type { EncoderBounds } from './bound-encoder.js';
import { peaksOf, rangeOf } from './bounds.js';
import type { Derivation } from './derive.js';
import { SLOTS } from './fold.js';

export interface Margin {
  dtype: Dtype;
  /** The most by which storing an embedding moves one of its values. */
  rounding: number;
  /** How much further every value could be off, all at once and in the worst direction, with no byte changing. */
  margin: number;
}

/** Storing shrinks an embedding by a factor of at least `shrink`, then moves each value by at most `rounding`. */
interface Storage {
  shrink: number;
  rounding: number;
}

function storagesOf(peak: number, int8Scale: number): Record<Dtype, Storage> {
  return {
    float32: { shrink: 1, rounding: 0 },
    float16: { shrink: 1, rounding: 2 ** (Math.max(Math.floor(Math.log2(peak)), -14) - 11) },
    // The thousandths cover the float32 steps of quantising.
    int8: { shrink: 0.999 * Math.min(1, (127 * int8Scale) / peak), rounding: 0.501 * int8Scale },
  };
}

/**
 * Over every slot, every value of its byte and every rival, the least lead that the right value can have.
 * `boundErrors` says what the decoder's own rounding can do, given how large each number of a decoded code can be.
 */
export function findMargins(
  { words, encoder, decoder }: Pick<Derivation, 'words' | 'encoder' | 'decoder'>,
  { peak, error: encoderError }: EncoderBounds,
  int8Scale: number,
  boundErrors: (codePeaks: Float64Array) => SlotError[],
): Margin[] {
  const storages = storagesOf(peak, int8Scale);
  // A token's code to the decoded code, but for the decoder's bias, which storing does not shrink.
  const [bias, ...kernel] = multiply([encoder.bias, ...encoder.kernel], transposed(decoder.kernel));
  const roughest = Math.max(...DTYPES.map((dtype) => storages[dtype].rounding));
  const codePeaks = peaksOf(rangeOf({ kernel, bias }, words, SLOTS)).map((peak, j) => {
    const row = decoder.kernel[j];
    return (
      1.001 * (peak + encoderError * lengthOf(row)) + roughest * absoluteSum(row) + Math.abs(decoder.bias[j])
    );
  });
  const errors = boundErrors(codePeaks);

  const margins = DTYPES.map((dtype) => ({ dtype, rounding: storages[dtype].rounding, margin: Infinity }));
  SLOTS.forEach((slot, index) => {
    const own = words[slot.code];
    const columns = kernel.map((row) => row.slice(...slot.dims));
    const others = rangeOf(
      { kernel: columns, bias: bias.slice(...slot.dims) },
      words,
      SLOTS.toSpliced(index, 1),
    );
    // How far the other 47 slots and the encoder's error can move this slot's part of the decoded code.
    const rows = decoder.kernel.slice(...slot.dims);
    const blur = lengthOf(peaksOf(others)) + encoderError * largestGain(transposed(rows));
    const scores = multiply(multiply(own, columns.slice(...slot.dims)), transposed(own)); // [sent, scored]
    const offsets = own.map((word) => dot(word, decoder.bias.slice(...slot.dims)));
    const directions = multiply(own, rows); // how each value's score depends on the embedding

    for (let value = 0; value < own.length; value++) {
      for (let rival = 0; rival < value; rival++) {
        const sensitivity = absoluteDistance(directions[value], directions[rival]);
        const distance = lengthOf(own[value].map((x, j) => x - own[rival][j]));
        const lead =
          Math.min(scores[value][value] - scores[value][rival], scores[rival][rival] - scores[rival][value]) -
          blur * distance;
        const loss =
          Math.abs(offsets[value] - offsets[rival]) + errors[index].code * distance + 2 * errors[index].score;
        for (const each of margins) {
          const least = Math.min(lead, lead * storages[each.dtype].shrink) - loss;
          each.margin = Math.min(each.margin, least / sensitivity - each.rounding);
        }
      }
    }
  });
  return margins;
}

function absoluteDistance(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += Math.abs(a[i] - b[i]);
  return sum;
}
