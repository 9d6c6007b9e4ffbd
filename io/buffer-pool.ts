// Memory that is used again. A new page costs more than the embeddings that go in it, and buffers that are left to
// the garbage collector cost a full collection for every few large calls.
import { ARRAYS, bytesPerValue, type Dtype, type Quantized, type ValuesOf } from '../pipeline/dtypes.js';

const SMALLEST_BYTES = 4096;
/** The most that waits unused. */
const MAX_SPARE_BYTES = 32 * 2 ** 20;

/** Oldest first. */
const spare: ArrayBuffer[] = [];
let spareBytes = 0;

/** An array that holds whatever its last user left, so every value must be written before anyone sees it. */
export function borrow<D extends Dtype>(dtype: D, length: number): ValuesOf<D> {
  const needed = Math.max(length * bytesPerValue(dtype), SMALLEST_BYTES);
  // Pages past the end are never touched, and cost nothing.
  const size = needed > MAX_SPARE_BYTES ? needed : 2 ** Math.ceil(Math.log2(needed));
  const at = spare.findLastIndex((buffer) => buffer.byteLength === size);
  if (at >= 0) spareBytes -= size;
  const buffer = at >= 0 ? spare.splice(at, 1)[0] : Buffer.allocUnsafeSlow(size).buffer;
  return new ARRAYS[dtype](buffer, 0, length) as ValuesOf<D>;
}

/** Nothing may use the array afterwards. An engine may still be using one that it was given for a call that failed. */
export function giveBack(values: Quantized): void {
  const buffer = values.buffer as ArrayBuffer;
  if (buffer.byteLength > MAX_SPARE_BYTES) return free(buffer);
  spare.push(buffer);
  spareBytes += buffer.byteLength;
  while (spareBytes > MAX_SPARE_BYTES) {
    const oldest = spare.shift()!;
    spareBytes -= oldest.byteLength;
    free(oldest);
  }
}

/** A buffer that is transferred to a closed port is freed at once. */
function free(buffer: ArrayBuffer): void {
  const nowhere = new MessageChannel().port1;
  nowhere.close();
  nowhere.postMessage(null, [buffer]);
}
