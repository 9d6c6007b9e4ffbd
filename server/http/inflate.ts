// Request bodies with a Content-Encoding.
import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, type Zlib } from 'node:zlib';
import type { FastifyRequest } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';
import { Share } from '../admission/capacity.js';
import { ticketOf } from './ticket.js';

const DECOMPRESSORS = new Map<string, (options: { chunkSize: number }) => Transform & Zlib>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);
const CHUNK_BYTES = 64 * 1024;

/** Inflates one body as it arrives, no faster than `take` accepts the result. */
export class Inflater {
  private readonly memory: Share;
  /** Settles when the compressed data has come to its end, or `take` has thrown. */
  private readonly delivered: Promise<void>;
  private received = 0;

  private constructor(
    private readonly encoding: string,
    private readonly stream: Transform & Zlib,
    request: FastifyRequest,
    take: (chunk: Buffer) => void | Promise<void>,
  ) {
    this.memory = new Share(ticketOf(request).share.capacity);
    this.delivered = this.deliver(take, ticketOf(request).cancelled);
    this.delivered.catch(() => undefined); // the next `write` or `end` throws it
  }

  /** Undefined if the body is not compressed. Otherwise the caller must close it. */
  static for(request: FastifyRequest, take: (chunk: Buffer) => void | Promise<void>): Inflater | undefined {
    const encoding = (request.headers['content-encoding'] ?? 'identity').toLowerCase();
    if (encoding === 'identity') return undefined;
    const create = DECOMPRESSORS.get(encoding);
    if (create) return new Inflater(encoding, create({ chunkSize: CHUNK_BYTES }), request, take);
    throw new TokunError('unsupported_media_type', 'Content-Encoding must be one of gzip, deflate or br.');
  }

  /** Resolves when it is ready for the next chunk. */
  async write(chunk: Buffer): Promise<void> {
    if (this.received === 0 && this.encoding === 'br') this.memory.hold('bytes', brotliWindowBytes(chunk[0]));
    this.received += chunk.length;
    await Promise.race([new Promise((resolve) => this.stream.write(chunk, resolve)), this.delivered]);
    if (this.stream.destroyed) await this.delivered;
  }

  /** Resolves once `take` has had everything, and throws unless the body was whole. */
  async end(): Promise<void> {
    this.stream.end();
    await this.delivered;
    // zlib stops at the end of its data, and would drop what follows without a word.
    if (this.stream.bytesWritten < this.received) throw this.invalid('other data follows its end');
  }

  close(): void {
    this.stream.destroy();
    this.memory.end();
  }

  private async deliver(take: (chunk: Buffer) => void | Promise<void>, signal: AbortSignal): Promise<void> {
    try {
      for await (const chunk of this.stream) {
        signal.throwIfAborted();
        await take(chunk as Buffer);
      }
    } catch (error) {
      const { code, errno } = error as NodeJS.ErrnoException;
      if (errno === undefined) throw error; // not zlib's
      throw this.invalid(code === 'Z_BUF_ERROR' ? 'it is cut off' : 'it is damaged, or in another format');
    }
  }

  private invalid(problem: string): TokunError {
    const message = `The body is not valid ${this.encoding}, which Content-Encoding says it is: ${problem}.`;
    return new TokunError('invalid_input', message);
  }
}

/** A Brotli decoder keeps up to 16 MiB of its output, as the first byte says (RFC 7932, section 9.1). */
function brotliWindowBytes(firstByte: number): number {
  return 2 ** (firstByte & 1 ? 17 + ((firstByte >> 1) & 7) : 16);
}
