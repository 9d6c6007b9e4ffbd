// gzip, Brotli and deflate, which Node decodes.
import type { Transform } from 'node:stream';
import zlib, { createBrotliDecompress, createGunzip, createInflateRaw, type Zlib } from 'node:zlib';
import portable from 'crc-32';
import { reasonOf } from '../../../pipeline/errors.js';
import type { BlockReader, ByteStream } from '../blocks.js';
import { cutOff, damaged, hasMore } from './damage.js';

const STEP_BYTES = 16_384;
const OPTIONS = { chunkSize: 65_536 };

/** Goes on from the checksum `before`. Node has its own, which is faster, from version 20.15. */
export function crc32(bytes: Uint8Array, before = 0): number {
  return zlib.crc32 ? zlib.crc32(bytes, before) : portable.buf(bytes, before) >>> 0;
}

/** Node reads one member after another, and stops at a zero. Only padding may follow. */
export async function* gunzip(reader: BlockReader): ByteStream {
  yield* decodeStream('gzip', reader, createGunzip(OPTIONS));
  for await (const block of reader.rest()) {
    if (block.some((byte) => byte !== 0)) throw damaged('gzip', 'other bytes follow its end');
  }
}

/** One or more Brotli streams. */
export async function* unbrotli(reader: BlockReader): ByteStream {
  do yield* decodeStream('brotli', reader, createBrotliDecompress(OPTIONS));
  while (await hasMore(reader));
}

/** A member of a zip archive. */
export function inflate(reader: BlockReader): ByteStream {
  return decodeStream('zip', reader, createInflateRaw(OPTIONS));
}

/**
 * Leaves `reader` just past the stream. It is not a pipeline, which on an error drops however much output
 * happens to be waiting.
 */
async function* decodeStream(kind: string, reader: BlockReader, stream: Transform & Zlib): ByteStream {
  let busy: boolean;
  let wake = (): void => undefined;
  let failure: NodeJS.ErrnoException | undefined;
  const settle = (error?: Error | null): void => {
    failure ??= error ?? undefined;
    busy = false;
    wake();
  };
  stream.on('readable', () => wake()).on('error', settle);

  try {
    for (let ended = false; !ended;) {
      const block = await reader.peek(STEP_BYTES);
      const before = stream.bytesWritten;
      busy = true;
      if (block.length > 0) stream.write(block, settle);
      else stream.on('end', settle).end();
      for (let output; (output = stream.read() as Buffer | null) || busy;) {
        if (output) yield output;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
      if (failure) throw failure.code === 'Z_BUF_ERROR' ? cutOff(kind) : damaged(kind, reasonOf(failure));
      const { length: used } = await reader.take(stream.bytesWritten - before);
      ended = used < block.length || block.length === 0;
    }
  } finally {
    stream.destroy();
  }
}
