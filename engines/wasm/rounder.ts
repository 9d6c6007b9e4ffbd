// Checks and rounds the embeddings of an engine that makes only float32. `findNonFinite` and `quantize` give the
// same answers, but each takes longer than the worker's pipe does.
import { bytesOf } from '../../io/bytes.js';
import { DIM, type Quantized } from '../../pipeline/dtypes.js';
import { newInstance } from './instance.js';

/** Values in one call: few enough to stay in the cache. */
const CHUNK = 32 * DIM;

/** Fills `output` with the first values of `embeddings`, in its own dtype. Throws if any is not finite. */
export type Round = (embeddings: Float32Array, output: Quantized) => void;

/** Makes an instance of engine.wasm that only rounds. */
export function loadRounder(int8Scale: number): Round {
  const wasm = newInstance();
  const floats = wasm.allocate(4 * CHUNK);
  const rounded = wasm.allocate(4 * CHUNK);
  const memory = Buffer.from(wasm.memory.buffer);
  return (embeddings, output) => {
    for (let start = 0; start < output.length; start += CHUNK) {
      const part = output.subarray(start, start + CHUNK);
      memory.set(bytesOf(embeddings.subarray(start, start + part.length)), floats);
      const finite = wasm.round(floats, part.length / DIM, rounded, part.BYTES_PER_ELEMENT, int8Scale);
      if (!finite) throw new Error('it gave embeddings that are not finite');
      memory.copy(bytesOf(part), 0, rounded);
    }
  };
}
