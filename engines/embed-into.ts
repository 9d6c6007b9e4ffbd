// What the engines share in writing embeddings into a caller's arrays.
import { setImmediate } from 'node:timers/promises';
import { tokenCharacters } from '../model/config.js';
import type { Weights } from '../model/weights.js';
import type { Align } from '../pipeline/align.js';
import { totalLength } from '../pipeline/arrays.js';
import { DIM, type Quantized } from '../pipeline/dtypes.js';
import { tokenizeAll } from '../pipeline/text.js';
import type { SyncCodec } from './engine.js';

/** So few tokens take less time than a turn of the event loop. */
const BRIEF_TOKENS = 256;

/** For a fold, which makes a batch in about a millisecond. Other work gets a turn between batches. */
export async function embedAtOnce(
  codec: SyncCodec,
  texts: readonly string[],
  align: Align,
  outputs: Quantized[],
): Promise<void> {
  codec.embedSync(texts, align, outputs);
  if (totalLength(outputs) > BRIEF_TOKENS * DIM) await setImmediate();
}

/** For everything else, which takes bytes, and encodes them on other threads. */
export function bytesFor({ config }: Weights, texts: readonly string[], align: Align): Uint8Array {
  return tokenizeAll(tokenCharacters(config), texts, align).bytes;
}

export function checkOutputs(outputs: Quantized[], tokens: number): void {
  if (totalLength(outputs) !== tokens * DIM || outputs.some(({ length }) => length % DIM !== 0)) {
    throw new Error('outputs must have one row for each token');
  }
}
