// Typed arrays, with the help of Node's Buffer.
import { ARRAYS, bytesPerValue, type Dtype, type ValuesOf } from '../pipeline/dtypes.js';

/** A view of the values' bytes. They are little-endian, as every platform that tokun supports is. */
export function bytesOf(values: ArrayBufferView): Buffer {
  return Buffer.from(values.buffer, values.byteOffset, values.byteLength);
}

/** Not zeroed, so every value must be written before anyone sees it. The writers then share that first touch. */
export function allocate<D extends Dtype>(dtype: D, length: number): ValuesOf<D> {
  return new ARRAYS[dtype](Buffer.allocUnsafeSlow(length * bytesPerValue(dtype)).buffer) as ValuesOf<D>;
}
