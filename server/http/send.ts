import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { giveBack } from '../../io/buffer-pool.js';
import type { Quantized } from '../../pipeline/dtypes.js';
import { takeTurn } from '../pacing.js';
import { CHUNK_BYTES, chunksOf } from '../wire/chunks.js';
import type { Pieces } from '../wire/replies.js';

export const JSON_TYPE = 'application/json; charset=utf-8';

/** Sends a small reply whole. A large one is made a chunk at a time, as fast as the client reads it. */
export function sendPieces(reply: FastifyReply, type: string, pieces: Pieces): FastifyReply {
  const chunks = chunksOf(pieces);
  const first = chunks.next().value ?? Buffer.alloc(0);
  if (first.length < CHUNK_BYTES) return reply.type(type).send(first);
  return sendChunks(
    reply,
    type,
    (function* () {
      yield first;
      yield* chunks;
    })(),
  );
}

export function sendChunks(
  reply: FastifyReply,
  type: string,
  chunks: Iterable<Buffer> | AsyncIterable<Buffer>,
): FastifyReply {
  async function* takingTurns(): AsyncIterable<Buffer> {
    for await (const chunk of chunks) {
      yield chunk;
      await takeTurn(); // a fast reader never applies backpressure, and would hold the event loop
    }
  }
  return reply.type(type).send(Readable.from(takingTurns(), { objectMode: false }));
}

/** Gives back borrowed `values` once the reply has gone. */
export function giveBackWhenSent(reply: FastifyReply, values: Quantized): void {
  reply.raw.once('finish', () => giveBack(values));
}
