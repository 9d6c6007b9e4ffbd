// The proof for `tokun/core`, on the very numbers that it ships. It has no decoder of its own: it takes the
// encoder's kernel for a rotation. Nothing here assumes that it is one.
import { bytesOf } from '../../io/bytes.js';
import type { CodecWeights } from '../../pipeline/codec.js';
import { defaultWeights, INT8_SCALE } from '../../pipeline/default-model.js';
import { DIM } from '../../pipeline/dtypes.js';
import { dot, type Matrix } from '../matrix.js';
import type { EncoderBounds } from './bound-encoder.js';
import { demand } from './bounds.js';
import { rounded, type Derivation } from './derive.js';
import { CODES, SLOTS } from './fold.js';
import { findMargins, type Margin } from './margins.js';

/**
 * How far rounding the derived numbers to float32 can move an embedding. Each moves by at most 2^-24 of itself, a
 * code is shorter than 48, and the root of the sum of the kernel's squares is 16.
 */
const FLOAT32_DRIFT = 1e-4;
/** The core decodes in float64, so this is far above what its rounding can do to a code or a score. */
const FLOAT64_ERROR = 1e-9;

/** The margins with which the core decodes the embeddings of any engine, itself included. */
export function coreMargins(
  derivation: Derivation,
  encoder: EncoderBounds,
  shipped: CodecWeights = defaultWeights(),
): Margin[] {
  // So the core encodes as the other engines do, and the main proof says that they decode it.
  const fold = rounded(derivation);
  const derived = [...fold.words, fold.encoder.kernel, fold.encoder.bias];
  demand(
    [...shipped.words, shipped.kernel, shipped.bias].every((values, i) =>
      bytesOf(values).equals(bytesOf(derived[i])),
    ),
    'the numbers in tokun/core are not those of these weights',
  );

  const words = CODES.map(({ dims }, i) => rowsOf(shipped.words[i], dims));
  const kernel = rowsOf(shipped.kernel, DIM);
  const bias = Float64Array.from(shipped.bias);
  const decoder = { kernel, bias: Float64Array.from(kernel, (row) => -dot(row, bias)) };
  const bounds = { ...encoder, error: encoder.error + FLOAT32_DRIFT };
  const errors = SLOTS.map(() => ({ code: FLOAT64_ERROR, score: FLOAT64_ERROR }));
  const margins = findMargins(
    { words, encoder: { kernel, bias }, decoder },
    bounds,
    INT8_SCALE,
    () => errors,
  );
  for (const { dtype, margin } of margins) {
    demand(margin > 0, `tokun/core's margin in ${dtype} is not positive`);
  }
  return margins;
}

function rowsOf(values: Float32Array, width: number): Matrix {
  return Array.from({ length: values.length / width }, (_, row) =>
    Float64Array.from(values.subarray(row * width, (row + 1) * width)),
  );
}
