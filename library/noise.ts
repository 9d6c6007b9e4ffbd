import { setImmediate } from 'node:timers/promises';
import { DIM } from '../pipeline/embeddings.js';
import type { Random } from '../model/random.js';

/** Drawing noise is slow enough to stall the event loop, so this pauses every 256 tokens. */
export async function addNoise(
  documents: Float32Array[],
  noise: number,
  random: Random,
  signal?: AbortSignal,
): Promise<void> {
  let tokens = 0;
  for (const embeddings of documents) {
    for (let at = 0; at < embeddings.length; at += DIM) {
      random.addNoise(embeddings.subarray(at, at + DIM), noise);
      if (++tokens % 256 !== 0) continue;
      await setImmediate();
      signal?.throwIfAborted();
    }
  }
}
