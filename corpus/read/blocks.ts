// Bytes as a stream of blocks, and files as a source of them.
import { isRemote, storageOf } from '../storage/storage-of.js';
import { BLOCK_BYTES, type ByteStream, type OpenFile } from '../storage/storage.js';

export { BLOCK_BYTES, type ByteStream };

/** A remote file up to this size is fetched whole and ahead of time, since its reading is mostly waiting. */
const SMALL_BYTES = 2 ** 22;

/** A file, or the part of one that holds a member of an archive. */
export interface Span {
  path: string;
  /** Undefined for the whole file. */
  offset?: number;
  bytes: number;
  /** Given if what `path` names is only in memory. */
  memory?: Buffer;
  /** The version of a remote file. */
  stamp?: string;
}

/** The bytes of a file or a pipe, from `start` up to `end`. */
export function readBlocks(path: string, start = 0, end = Infinity): ByteStream {
  return storageOf(path).read(path, { start, end });
}

/** The bytes of a span, from `start` up to `end`. */
export function readSpan(
  { path, offset, bytes, memory, stamp }: Span,
  start = 0,
  end = Infinity,
): ByteStream {
  const first = offset ?? 0;
  // A local file is read to its real end, since some, as in /proc, give their size as 0.
  const last = offset === undefined && !isRemote(path) ? end : first + Math.min(end, bytes);
  if (memory) return new BlockReader(oneBlock(memory.subarray(first + start, last))).rest();
  const blocks = storageOf(path).read(path, { start: first + start, end: last, stamp });
  // A network's blocks are of any size, and a reader's results must not depend on it.
  return isRemote(path) ? evenBlocks(blocks) : blocks;
}

/** For a reader that will stop at some unknown place. A server would otherwise send megabytes beyond that. */
export async function* readInSteps(span: Span, start: number, step: number): ByteStream {
  if (span.memory || !isRemote(span.path)) yield* readSpan(span, start);
  else for (let at = start; at < span.bytes; at += step) yield* readSpan(span, at, at + step);
}

/** The memory that `fetchIfSmall` takes for a span. */
export function fetchedBytes({ path, bytes }: Span): number {
  return isRemote(path) && bytes <= SMALL_BYTES ? bytes : 0;
}

/** The same span, now in memory if it is small and remote. */
export async function fetchIfSmall<S extends Span>(span: S): Promise<S> {
  if (fetchedBytes(span) === 0) return span;
  return { ...span, offset: 0, memory: await joinBlocks(readSpan(span)) };
}

/** A span that is open, for formats that are not read from start to end. */
export class OpenSpan {
  private constructor(
    private readonly file: OpenFile,
    private readonly offset: number,
    readonly bytes: number,
  ) {}

  static async open({ path, offset = 0, bytes, memory, stamp }: Span): Promise<OpenSpan> {
    const file = memory ? openMemory(memory) : await storageOf(path).open(path, stamp);
    return new OpenSpan(file, offset, bytes);
  }

  /** Exactly the bytes from `start` up to `end`, in memory of their own. Throws if the span lacks them. */
  async read(start: number, end: number): Promise<Buffer<ArrayBuffer>> {
    if (!(start >= 0 && start <= end && end <= this.bytes)) throw new Error('it is cut off');
    const bytes = await this.file.read(this.offset + start, this.offset + end);
    if (bytes.length < end - start) throw new Error('it is cut off');
    return bytes;
  }

  /** The same, a block at a time. */
  async *stream(start: number, end: number): ByteStream {
    if (start >= end) return;
    let left = end - start;
    for await (const block of start >= 0
      ? this.file.stream(this.offset + start, this.offset + Math.min(end, this.bytes))
      : []) {
      left -= block.length;
      yield block;
    }
    if (left > 0) throw new Error('it is cut off');
  }

  close(): Promise<void> {
    return this.file.close();
  }
}

function openMemory(memory: Buffer): OpenFile {
  return {
    async read(start, end) {
      const bytes = Buffer.allocUnsafeSlow(end - start);
      return bytes.subarray(0, memory.copy(bytes, 0, start));
    },
    stream: (start, end) => evenBlocks(oneBlock(memory.subarray(start, end))),
    close: async () => undefined,
  };
}

async function* evenBlocks(blocks: ByteStream): ByteStream {
  const reader = new BlockReader(blocks);
  try {
    yield* reader.rest();
  } finally {
    await reader.close();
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
