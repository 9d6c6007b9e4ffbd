import type { Pieces } from './replies.js';

/** Holds a typical reply whole, yet takes only a millisecond or so to fill. */
export const CHUNK_BYTES = 128 * 1024;

/**
 * Gathers small pieces into chunks worth a write. Only the last one is smaller than CHUNK_BYTES. Each is a copy,
 * since a piece's memory may go on to another request while a hook of the host's still holds the chunk.
 */
export function* chunksOf(pieces: Pieces): Generator<Buffer, void> {
  let gathered: Buffer[] = [];
  let size = 0;
  for (const piece of pieces) {
    const bytes = typeof piece === 'string' ? Buffer.from(piece) : piece;
    gathered.push(bytes);
    size += bytes.length;
    if (size < CHUNK_BYTES) continue;
    const chunk = Buffer.concat(gathered, size);
    gathered = [];
    size = 0;
    yield chunk;
  }
  if (size > 0) yield Buffer.concat(gathered, size);
}
