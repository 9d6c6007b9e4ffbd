// Bytes as a stream of blocks, and files as a source of them.
import { createReadStream } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { fileError } from '../../io/files.js';

export type ByteStream = AsyncIterable<Buffer>;

export const BLOCK_BYTES = 1 << 18;

/** A file, or the part of one that holds a member of an archive. */
export interface Span {
  path: string;
  /** Undefined for the whole file. */
  offset?: number;
  bytes: number;
  /** Given if what `path` names is only in memory. */
  memory?: Buffer;
}

/** The bytes of a file or a pipe, from `start` up to `end`. */
export async function* readBlocks(path: string, start = 0, end = Infinity): ByteStream {
  if (start >= end) return;
  try {
    yield* createReadStream(path, { start: start || undefined, end: end - 1, highWaterMark: BLOCK_BYTES });
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/** The bytes of a span, from `start`. */
export function readSpan({ path, offset, bytes, memory }: Span, start = 0): ByteStream {
  if (memory) return new BlockReader(oneBlock(memory.subarray(offset! + start, offset! + bytes))).rest();
  return offset === undefined ? readBlocks(path, start) : readBlocks(path, offset + start, offset + bytes);
}

/** A span that is open, for formats that are not read from start to end. */
export class OpenSpan {
  private constructor(
    private readonly source: FileHandle | Buffer,
    private readonly offset: number,
    readonly bytes: number,
  ) {}

  static async open({ path, offset = 0, bytes, memory }: Span): Promise<OpenSpan> {
    if (memory) return new OpenSpan(memory, offset, bytes);
    const handle = await open(path).catch((error: unknown) => Promise.reject(fileError('read', path, error)));
    return new OpenSpan(handle, offset, bytes);
  }

  /** Exactly the bytes from `start` up to `end`, in memory of their own. Throws if the span lacks them. */
  async read(start: number, end: number): Promise<Buffer<ArrayBuffer>> {
    if (!(start >= 0 && start <= end && end <= this.bytes)) throw new Error('it is cut off');
    const bytes = Buffer.allocUnsafeSlow(end - start);
    const bytesRead = Buffer.isBuffer(this.source)
      ? this.source.copy(bytes, 0, this.offset + start)
      : (await this.source.read(bytes, 0, bytes.length, this.offset + start)).bytesRead;
    if (bytesRead < bytes.length) throw new Error('it is cut off');
    return bytes;
  }

  /** The same, a block at a time. */
  async *stream(start: number, end: number): ByteStream {
    for (let at = start; at < end; at += BLOCK_BYTES) yield this.read(at, Math.min(at + BLOCK_BYTES, end));
  }

  async close(): Promise<void> {
    if (!Buffer.isBuffer(this.source)) await this.source.close();
  }
}

/** Takes exact numbers of bytes from a stream. */
export class BlockReader {
  /** How many bytes have been taken. */
  position = 0;
  private readonly source: AsyncIterator<Buffer>;
  private left: Buffer = Buffer.alloc(0);

  constructor(blocks: ByteStream) {
    this.source = blocks[Symbol.asyncIterator]();
  }

  /** The next bytes, which stay to be taken. Fewer than `count` only at the end. */
  async peek(count: number): Promise<Buffer> {
    const parts = this.left.length > 0 ? [this.left] : [];
    for (let size = this.left.length; size < count;) {
      const next = await this.source.next();
      if (next.done) break;
      parts.push(next.value);
      size += next.value.length;
    }
    this.left = parts.length === 1 ? parts[0] : Buffer.concat(parts);
    return this.left.subarray(0, count);
  }

  /** Fewer than `count` only at the end. */
  async take(count: number): Promise<Buffer> {
    const taken = await this.peek(count);
    this.left = this.left.subarray(taken.length);
    this.position += taken.length;
    return taken;
  }

  /** Drops `count` bytes without holding them. False if the stream ends first. */
  async skip(count: number): Promise<boolean> {
    const end = this.position + count;
    for await (const block of this.rest(count)) void block;
    return this.position === end;
  }

  /** All that is left, or `count` bytes of it, in blocks of one size however the source cut it. */
  async *rest(count = Infinity): ByteStream {
    for (let left = count; left > 0;) {
      const block = await this.take(Math.min(left, BLOCK_BYTES));
      if (block.length === 0) return;
      left -= block.length;
      yield block;
    }
  }

  async close(): Promise<void> {
    await this.source.return?.();
  }
}

/** `count` bytes, from `skip`. */
export async function* sliceBlocks(blocks: ByteStream, skip: number, count = Infinity): ByteStream {
  let at = 0;
  for await (const block of blocks) {
    if (at + block.length > skip) yield block.subarray(Math.max(skip - at, 0), skip + count - at);
    if ((at += block.length) >= skip + count) return;
  }
}

/** Bytes that are in memory, as a stream. */
export async function* oneBlock(bytes: Buffer): ByteStream {
  yield bytes;
}

/** A stream that is known to be short, in memory. */
export async function joinBlocks(blocks: ByteStream): Promise<Buffer> {
  const parts = [];
  for await (const block of blocks) parts.push(block);
  return Buffer.concat(parts);
}
