// fzstd decodes the blocks. The frames around them (RFC 8878) are walked here, because it checks no
// checksum, allocates whatever window a frame asks for, and expands all that it is given at once.
import { Decompress } from 'fzstd';
import xxhash from 'xxhash-wasm';
import { bytesOf } from '../../../io/bytes.js';
import { reasonOf } from '../../../pipeline/errors.js';
import type { BlockReader, ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { cutOff, damaged, hasMore, need } from './damage.js';
import { hasEndlessWeights } from './zstd-weights.js';

const [MAGIC, SKIPPABLE_MAGIC] = [0xfd2fb528, 0x184d2a5];
/** The zstd command's own default limit. */
const MAX_WINDOW = 2 ** 27;
const MAX_BLOCK = 2 ** 17;
const [RLE_BLOCK, COMPRESSED_BLOCK] = [1, 2];

let hashes: ReturnType<typeof xxhash> | undefined;

/** One or more zstd frames. */
export async function* unzstd(reader: BlockReader): ByteStream {
  while (await hasMore(reader)) {
    const magic = await need('zstd', reader, 4);
    if (magic.readUInt32LE() === MAGIC) yield* readFrame(reader, magic);
    else if (magic.readUInt32LE() >>> 4 !== SKIPPABLE_MAGIC) {
      throw damaged('zstd', 'other bytes follow its end');
    } else if (!(await reader.skip((await need('zstd', reader, 4)).readUInt32LE()))) throw cutOff('zstd');
  }
}

async function* readFrame(reader: BlockReader, magic: Buffer): ByteStream {
  const { header, checksummed } = await readHeader(reader);
  const hash = (await (hashes ??= xxhash())).create64();
  const output: Buffer[] = [];
  const decoder = new Decompress((block) => {
    hash.update(block);
    output.push(bytesOf(block));
  });
  decoder.push(Buffer.concat([magic, header]));

  for (let last = false; !last;) {
    const start = await need('zstd', reader, 3);
    const fields = start.readUIntLE(0, 3);
    if (fields >> 3 > MAX_BLOCK) throw damaged('zstd', 'a block is too large');
    last = (fields & 1) === 1;
    const type = (fields >> 1) & 3;
    const body = await need('zstd', reader, type === RLE_BLOCK ? 1 : fields >> 3);
    if (type === COMPRESSED_BLOCK && hasEndlessWeights(body)) {
      throw damaged('zstd', 'a Huffman table is wrong');
    }
    const checksum = await need('zstd', reader, last && checksummed ? 4 : 0);
    try {
      // In two parts, because fzstd lets go of earlier input only when it has parts to join.
      decoder.push(start.subarray(0, 1));
      decoder.push(Buffer.concat([start.subarray(1), body, checksum]), last);
    } catch (error) {
      throw damaged('zstd', reasonOf(error));
    }
    if (checksum.length > 0 && BigInt(checksum.readUInt32LE()) !== BigInt.asUintN(32, hash.digest())) {
      throw damaged('zstd', 'its checksum is wrong');
    }
    yield* output.splice(0);
  }
}

async function readHeader(reader: BlockReader): Promise<{ header: Buffer; checksummed: boolean }> {
  const [flags] = await need('zstd', reader, 1);
  const singleSegment = (flags >> 5) & 1;
  if (flags & 8) throw damaged('zstd', 'its header is wrong');
  if (flags & 3) throw new Problem('starts zstd data that needs a dictionary');
  const fields = await need('zstd', reader, 1 - singleSegment + [singleSegment, 2, 4, 8][flags >> 6]);
  const window = singleSegment
    ? fields.reduceRight((size, byte) => size * 256 + byte, 0)
    : 2 ** (10 + (fields[0] >> 3)) * (1 + (fields[0] & 7) / 8);
  if (window > MAX_WINDOW) {
    throw new Problem('starts zstd data whose window is over 128 MiB: pipe it through zstd -dc --long=31');
  }
  return { header: Buffer.concat([Buffer.of(flags), fields]), checksummed: (flags & 4) !== 0 };
}
