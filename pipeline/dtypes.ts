import { fieldError } from './errors.js';
import { fromFloat16Bits, toFloat16Bits } from './float16.js';

export const DTYPES = ['float32', 'float16', 'int8'] as const;
export type Dtype = (typeof DTYPES)[number];

/** Embeddings in their stored form. A Uint16Array holds the bits of float16 values. */
export type Quantized = Float32Array | Uint16Array | Int8Array;

/** The type of the array that holds a dtype. */
export type ValuesOf<D extends Dtype> = { float32: Float32Array; float16: Uint16Array; int8: Int8Array }[D];

/** The typed array that holds each dtype. */
export const ARRAYS = { float32: Float32Array, float16: Uint16Array, int8: Int8Array };
/** Numbers in one embedding. */
export const DIM = 256;

const FLOAT16_MAX = 65504;

export function bytesPerValue(dtype: Dtype): number {
  return ARRAYS[dtype].BYTES_PER_ELEMENT;
}

export function isQuantized(values: unknown): values is Quantized {
  return values instanceof Float32Array || values instanceof Uint16Array || values instanceof Int8Array;
}

export function dtypeOf(values: Quantized): Dtype {
  return DTYPES.find((dtype) => values instanceof ARRAYS[dtype])!;
}

/**
 * Rounds embeddings to a dtype. `scale` is the float that one int8 step stands for. An embedding that would not
 * fit in int8 is scaled down whole, which the decoder does not mind, where clipping could change its text.
 * Values that are not rows of 256 saturate, as all do in float16. Float32 values are returned as they are.
 *
 * @example
 * const stored = quantize(document.embeddings, 'int8', tokun.info.int8Scale);
 */
export function quantize(values: Float32Array, dtype: Dtype, scale?: number): Quantized {
  switch (dtype) {
    case 'float32':
      return values;
    case 'float16': {
      const halves = new Uint16Array(values.length);
      for (let i = 0; i < values.length; i++) halves[i] = toFloat16Bits(saturate(values[i], FLOAT16_MAX));
      return halves;
    }
    case 'int8':
      return toInt8(values, checkScale(scale));
    default:
      throw fieldError('invalid_input', 'dtype', `must be one of ${DTYPES.join(', ')}.`);
  }
}

/** Every step is in float32, so that `round_row` in engines/kernels/kernels.c gives the very same integers. */
function toInt8(values: Float32Array, scale: number): Int8Array {
  const steps = new Int8Array(values.length);
  const inRows = values.length % DIM === 0;
  for (let start = 0; start < values.length; start += DIM) {
    const end = Math.min(start + DIM, values.length);
    let peak = 0;
    for (let i = start; inRows && i < end; i++) if (Math.abs(values[i]) > peak) peak = Math.abs(values[i]);
    const factor = Math.fround(peak < Infinity ? Math.min(1 / scale, 127 / peak) : 1 / scale);
    // Math.floor compiles to one instruction; Math.round branches on random data.
    for (let i = start; i < end; i++) {
      steps[i] = Math.floor(Math.fround(saturate(Math.fround(values[i] * factor), 127) + 128.5)) - 128;
    }
  }
  return steps;
}

/** The inverse of `quantize`. The array's type tells the dtype. */
export function dequantize(values: Quantized, scale?: number): Float32Array {
  if (values instanceof Float32Array) return values;
  const floats = new Float32Array(values.length);
  if (values instanceof Uint16Array) {
    for (let i = 0; i < values.length; i++) floats[i] = fromFloat16Bits(values[i]);
  } else if (values instanceof Int8Array) {
    const step = checkScale(scale);
    for (let i = 0; i < values.length; i++) floats[i] = values[i] * step;
  } else {
    throw fieldError(
      'invalid_input',
      'values',
      'must be a Float32Array, a Uint16Array of float16 bits, or an Int8Array.',
    );
  }
  return floats;
}

/** Reads little-endian values, copying them because `bytes` may not be aligned. */
export function valuesOf(bytes: Uint8Array, dtype: Dtype): Quantized {
  return new ARRAYS[dtype](new Uint8Array(bytes).buffer);
}

/** The index of the first NaN or infinity, or -1. */
export function findNonFinite(values: Float32Array): number {
  // Adding 1 to an exponent carries into the sign's place only if it is all ones. This has no branches.
  const bits = new Int32Array(values.buffer, values.byteOffset, values.length);
  const carry = (at: number): number => ((bits[at] & 0x7f800000) + 0x800000) | 0;
  let carries = 0;
  let at = 0;
  for (; at + 4 <= bits.length; at += 4) carries |= carry(at) | carry(at + 1) | carry(at + 2) | carry(at + 3);
  for (; at < bits.length; at++) carries |= carry(at);
  return carries >= 0 ? -1 : values.findIndex((value) => !Number.isFinite(value));
}

function saturate(value: number, limit: number): number {
  if (value > limit) return limit;
  return value < -limit ? -limit : value;
}

function checkScale(scale: number | undefined): number {
  if (scale !== undefined && scale > 0 && Number.isFinite(scale)) return scale;
  throw fieldError('invalid_input', 'scale', "must be a positive number for int8: the model's int8Scale.");
}
