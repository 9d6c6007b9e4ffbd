// Reads request bodies. Fastify's own readers would replace bad UTF-8, and could not charge the request's share.
import { MIMEType } from 'node:util';
import type { FastifyRequest } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';
import { takeTurn } from '../pacing.js';
import { askForBody } from './continue.js';
import { Inflater } from './inflate.js';
import { ticketOf } from './ticket.js';

/** A body this small parses in less time than its reply takes to send. */
const SMALL_BODY_BYTES = 8 * 1024;

export interface BodyLimit {
  bytes: number;
  exceeded(): TokunError;
}

type Take = (chunk: Buffer) => void | Promise<void>;

/**
 * Hands each chunk of the body to `take`, inflated if it is compressed, and pauses while `take` is busy.
 * Stops reading at the first failure.
 */
export async function receive(request: FastifyRequest, limit: BodyLimit, take: Take): Promise<void> {
  const inflater = Inflater.for(request, limited(limit, take));
  if (!inflater) return receiveRaw(request, limit, take);
  try {
    // Data that does not compress grows a little. Without a bound, empty blocks could go on for ever.
    const bytes = Math.ceil(limit.bytes * 1.01) + 1024;
    await receiveRaw(request, { ...limit, bytes }, (chunk) => inflater.write(chunk));
    await inflater.end();
  } finally {
    inflater.close();
  }
}

function limited(limit: BodyLimit, take: Take): Take {
  let size = 0;
  return (chunk) => {
    size += chunk.length;
    if (size > limit.bytes) throw limit.exceeded();
    return take(chunk);
  };
}

async function receiveRaw(request: FastifyRequest, limit: BodyLimit, take: Take): Promise<void> {
  const { raw, headers } = request;
  const { cancelled } = ticketOf(request);
  if (Number(headers['content-length']) > limit.bytes) throw limit.exceeded();
  cancelled.throwIfAborted();
  if (raw.readableDidRead) {
    throw new TokunError(
      'internal_error',
      "A hook has read the body before tokun could. Keep it off tokun's routes.",
    );
  }
  askForBody(raw);

  await new Promise<void>((resolve, reject) => {
    const takeWithinLimit = limited(limit, take);
    let taken: Promise<unknown> = Promise.resolve();
    const stop = (): void => {
      raw.off('data', onData).off('end', onEnd);
      cancelled.removeEventListener('abort', onAbort);
    };
    const fail = (error: unknown): void => {
      stop();
      reject(error);
    };
    const onData = (chunk: Buffer): void => {
      try {
        const busy = takeWithinLimit(chunk);
        if (!busy) return;
        raw.pause();
        taken = busy.catch(fail).finally(() => raw.resume());
      } catch (error) {
        fail(error);
      }
    };
    const onEnd = (): void => {
      stop();
      void taken.then(() => resolve());
    };
    const onAbort = (): void => fail(cancelled.reason);
    raw.on('data', onData).on('end', onEnd);
    cancelled.addEventListener('abort', onAbort);
  });
}

/** The whole body. Memory is charged as bytes arrive, so that merely announcing a large body holds none. */
export async function readBody(request: FastifyRequest, limit: BodyLimit): Promise<Buffer> {
  const announced = Number(request.headers['content-length']);
  if (announced <= limit.bytes) ticketOf(request).share.check('bytes', announced);
  let body = Buffer.alloc(0);
  let size = 0;
  await receive(request, limit, (chunk) => {
    if (size + chunk.length > body.length) {
      const room = roomFor(size + chunk.length, announced, limit.bytes);
      ticketOf(request).share.hold('bytes', room);
      const larger = Buffer.allocUnsafeSlow(room); // outside Node's pool, so it can move to another thread
      body.copy(larger, 0, 0, size);
      body = larger;
    }
    size += chunk.copy(body, size);
  });
  if (size > SMALL_BODY_BYTES) await takeTurn(); // for the caller to parse it in
  ticketOf(request).cancelled.throwIfAborted();
  return body.subarray(0, size);
}

/**
 * An announced size is approached in steps of 8, so that the last copy is only an eighth of it. A
 * body that is chunked, or that inflates past what was announced, doubles.
 */
function roomFor(needed: number, announced: number, limit: number): number {
  if (!(announced >= needed)) return Math.min(2 * needed, limit);
  let room = announced;
  while (room >= 8 * needed) room = Math.ceil(room / 8);
  return room;
}

export function charsetOf({ headers }: FastifyRequest): string {
  const type = headers['content-type'];
  try {
    return (type?.includes(';') && new MIMEType(type).params.get('charset')) || 'utf-8';
  } catch {
    throw new TokunError('unsupported_media_type', 'Content-Type is malformed.');
  }
}
