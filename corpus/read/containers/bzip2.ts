// unbzip2-stream's decoder, a block at a time. Its own stream expands all that it is given at once.
import bzip2 from 'unbzip2-stream/lib/bzip2.js';
import { BLOCK_BYTES, type BlockReader, type ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { cutOff, damaged, hasMore } from './damage.js';

/** A block has 900,000 symbols at most, of 20 bits at most, and their tables. */
const MAX_PACKED_BYTES = 2_400_000;
/** Reading ahead by twice as much spares a copy for each block. */
const WINDOW_BYTES = 2 * MAX_PACKED_BYTES;

/** One or more bzip2 streams, as pbzip2 writes them. Each block has passed its checksum. */
export async function* bunzip2(reader: BlockReader): ByteStream {
  const input = new BitReader(reader);
  const symbols = new Int32Array(900_000);
  do {
    const level = await input.decode('other bytes follow its end', (bits) => bzip2.header(bits));
    for (let checksum: number | null = 0; checksum !== null;) {
      const before: number = checksum;
      let output = Buffer.allocUnsafe(BLOCK_BYTES);
      let size = 0;
      const put = (byte: number): void => {
        if (size === output.length) output = Buffer.concat([output], 2 * size);
        output[size++] = byte;
      };
      checksum = await input.decode('it does not decode to its checksum', (bits) =>
        bzip2.decompress(bits, put, symbols, 100_000 * level, before),
      );
      yield output.subarray(0, size);
    }
  } while (await hasMore(reader));
}

class BitReader {
  private window: Buffer = Buffer.alloc(0);
  /** How many bits of the window's first byte have been read. */
  private bit = 0;

  constructor(private readonly reader: BlockReader) {}

  /** Runs `read`, which cannot wait for input, with a whole block's worth in memory. */
  async decode<T>(reason: string, read: (bits: (count: number | null) => number) => T): Promise<T> {
    if (this.window.length < MAX_PACKED_BYTES) this.window = await this.reader.peek(WINDOW_BYTES);
    const { window } = this;
    let at = this.bit;
    const bits = (count: number | null): number => {
      if (count === null) return (at = (at + 7) & ~7);
      if (count > 24) return (bits(count - 16) << 16) | bits(16);
      const byte = at >> 3;
      const shift = at & 7;
      if ((at += count) > 8 * window.length) throw cutOff('bzip2');
      const word =
        (window[byte] << 24) | (window[byte + 1] << 16) | (window[byte + 2] << 8) | window[byte + 3];
      return (word << shift) >>> (32 - count);
    };

    let result: T;
    try {
      result = read(bits);
    } catch (error) {
      throw error instanceof Problem ? error : damaged('bzip2', reason);
    }
    await this.reader.take(at >> 3);
    this.window = window.subarray(at >> 3);
    this.bit = at & 7;
    return result;
  }
}
