// xz-decompress decodes one stream, and does not say where it ended. So the streams of a file are told apart
// here, by the sizes in their headers (The .xz File Format, sections 2 to 4).
import { createRequire } from 'node:module';
import { reasonOf, TokunError } from '../../../pipeline/errors.js';
import { bytesOf } from '../../../io/bytes.js';
import type { BlockReader, ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { damaged, hasMore, need } from './damage.js';

type Library = typeof import('xz-decompress');

const MAGIC = Buffer.from('fd377a585a00', 'hex');
const CHECK_BYTES: Partial<Record<number, number>> = { 0: 0, 1: 4, 4: 8 };
const TO_A_PIPE = 'pipe it through xz -dc';
/** By the decoder's error code. */
const UNSUPPORTED: Partial<Record<string, string>> = {
  4: `starts xz data whose dictionary is over 64 MiB: ${TO_A_PIPE}`,
  6: `starts xz data with a filter that is not supported: ${TO_A_PIPE}`,
};

/** One or more xz streams. */
export async function* unxz(reader: BlockReader): ByteStream {
  const { XzReadableStream } = loadCopy();
  do {
    const parts = partsOfStream(reader)[Symbol.asyncIterator]();
    const pull = async (input: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const part = await parts.next();
      return part.done ? input.close() : input.enqueue(part.value);
    };
    try {
      const input = new ReadableStream<Uint8Array>({ pull }, { highWaterMark: 0 });
      for await (const bytes of new XzReadableStream(input)) yield bytesOf(bytes);
    } catch (error) {
      if (error instanceof Problem || error instanceof TokunError) throw error;
      const unsupported = UNSUPPORTED[/error code (\d+)/.exec(reasonOf(error))?.[1] ?? ''];
      throw unsupported ? new Problem(unsupported) : damaged('xz', 'it does not decode to its checksum');
    }
    while ((await reader.peek(4)).equals(Buffer.alloc(4))) await reader.take(4); // padding
  } while (await hasMore(reader));
}

/** A copy of the library decodes one stream at a time, and never gives memory back. So each file has its own. */
function loadCopy(): Library {
  const require = createRequire(import.meta.url);
  delete require.cache[require.resolve('xz-decompress')];
  return require('xz-decompress') as Library;
}

/** The bytes of one stream, as they are. */
async function* partsOfStream(reader: BlockReader): ByteStream {
  const start = reader.position;
  const take = (count: number): Promise<Buffer> => need('xz', reader, count);
  const padded = (count: number): Promise<Buffer> => take(((start - reader.position) & 3) + count);

  const magic = await reader.peek(MAGIC.length);
  if (!magic.equals(MAGIC.subarray(0, magic.length))) throw damaged('xz', 'other bytes follow its end');
  const header = await take(12);
  const checkBytes = CHECK_BYTES[header[7]];
  if (checkBytes === undefined) throw new Problem(`starts xz data whose check is not a CRC: ${TO_A_PIPE}`);
  yield header;

  let blocks = 0;
  for (let size; (size = (await reader.peek(1))[0]) > 0; blocks++) {
    yield take(4 * (size + 1));
    for (let chunk; (chunk = await reader.peek(5))[0] > 0;) yield take(chunkBytes(chunk));
    yield Buffer.concat([await take(1), await padded(checkBytes)]);
  }

  // The index is a zero, the count of blocks and two sizes for each. A number ends at a byte below 128.
  for (let numbers = 2 + 2 * blocks; numbers > 0;) {
    const bytes = await take(Math.min(numbers, 4096));
    numbers -= bytes.filter((byte) => byte < 128).length;
    yield bytes;
  }
  yield padded(4 + 12); // its checksum, and the footer
}

/** The size of the LZMA2 chunk that starts with these bytes. */
function chunkBytes(chunk: Buffer): number {
  if (chunk.length < 5) return 5; // which is more than is left
  if (chunk[0] < 0x80) return 3 + chunk.readUInt16BE(1) + 1;
  return (chunk[0] < 0xc0 ? 5 : 6) + chunk.readUInt16BE(3) + 1;
}
