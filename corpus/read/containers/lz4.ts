// LZ4's frame and block formats. The packages that need no native code read only whole files, and check nothing.
import xxhash from 'xxhash-wasm';
import type { BlockReader, ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { cutOff, damaged, hasMore, need } from './damage.js';

const MAGIC = 0x184d2204;
const LEGACY_MAGIC = 0x184c2102;
const SKIPPABLE_MAGIC = 0x184d2a5;
const INDEPENDENT = 32;
const BLOCK_CHECKSUMS = 16;
const HAS_SIZE = 8;
const CONTENT_CHECKSUM = 4;
const HAS_DICTIONARY = 1;
const HISTORY_BYTES = 1 << 16;

let hashes: ReturnType<typeof xxhash> | undefined;

/** One or more LZ4 frames. */
export async function* unlz4(reader: BlockReader): ByteStream {
  while (await hasMore(reader)) {
    const magic = await readWord(reader);
    if (magic === MAGIC) yield* readFrame(reader);
    else if (magic === LEGACY_MAGIC) throw new Problem("starts LZ4's legacy format: pipe it through lz4 -dc");
    else if (magic >>> 4 !== SKIPPABLE_MAGIC) throw damaged('lz4', 'other bytes follow its end');
    else if (!(await reader.skip(await readWord(reader)))) throw cutOff('lz4');
  }
}

async function readWord(reader: BlockReader): Promise<number> {
  return (await need('lz4', reader, 4)).readUInt32LE();
}

async function* readFrame(reader: BlockReader): ByteStream {
  const hasher = await (hashes ??= xxhash());
  const [flags] = await reader.peek(1);
  if (flags & HAS_DICTIONARY) throw new Problem('starts lz4 data that needs a dictionary');
  const header = await need('lz4', reader, flags & HAS_SIZE ? 11 : 3);
  const sound = ((hasher.h32Raw(header.subarray(0, -1)) >> 8) & 255) === header.at(-1);
  if (!sound || flags >> 6 !== 1 || header[1] >> 6 !== 1) throw damaged('lz4', 'its header is wrong');
  const maxBytes = 1 << (8 + 2 * (header[1] >> 4));
  const checkAgainst = async (hash: number): Promise<void> => {
    if ((await readWord(reader)) !== hash >>> 0) throw damaged('lz4', 'its checksum is wrong');
  };

  const content = hasher.create32();
  // Unless its blocks are independent, a block may copy from the end of those before it.
  const window = Buffer.allocUnsafe(HISTORY_BYTES + maxBytes);
  let history = 0;
  let total = 0;
  for (let word; (word = await readWord(reader)) !== 0;) {
    const isStored = word >>> 31 === 1;
    const size = word & 0x7fffffff;
    if (size > maxBytes) throw damaged('lz4', 'a block is too large');
    const block = await need('lz4', reader, size);
    if (flags & BLOCK_CHECKSUMS) await checkAgainst(hasher.h32Raw(block));
    const end = isStored ? history + block.copy(window, history) : expandBlock(block, window, history);
    const output = Buffer.from(window.subarray(history, end));
    if (flags & CONTENT_CHECKSUM) content.update(output);
    total += output.length;
    history = flags & INDEPENDENT ? 0 : window.copy(window, 0, Math.max(end - HISTORY_BYTES, 0), end);
    yield output;
  }
  if (flags & CONTENT_CHECKSUM) await checkAgainst(content.digest());
  if (flags & HAS_SIZE && header.readBigUInt64LE(2) !== BigInt(total)) {
    throw damaged('lz4', 'its size is wrong');
  }
}

/** Writes into `window` from `end`, and gives the new end. A block is literals and matches, in turn. */
function expandBlock(block: Buffer, window: Buffer, end: number): number {
  let at = 0;
  const lengthFrom = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; at++) {
      length += block[at];
      more = block[at] === 255;
    }
    return length;
  };
  for (;;) {
    const token = block[at++];
    const literals = lengthFrom(token >> 4);
    if (!(at + literals <= block.length && end + literals <= window.length)) break;
    for (const last = at + literals; at < last;) window[end++] = block[at++];
    if (at === block.length) return end;

    const distance = block[at++] | (block[at++] << 8);
    const last = end + lengthFrom(token & 15) + 4;
    if (!(distance > 0 && distance <= end && last <= window.length)) break;
    for (; end < last; end++) window[end] = window[end - distance];
  }
  throw damaged('lz4', 'a block is wrong');
}
