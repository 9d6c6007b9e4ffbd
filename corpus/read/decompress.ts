// gzip and zstd. What comes out before any damage is the same on every run, and memory stays bounded.
import { createGunzip } from 'node:zlib';
import { reasonOf } from '../../pipeline/errors.js';
import { BlockReader, type Blocks } from './blocks.js';
import { Problem } from './document.js';
import { isSkippableFrame, unzstd, ZSTD_MAGIC } from './zstd.js';

export const COMPRESSIONS = ['gzip', 'zstd'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** Deflate expands by at most 1,032 times. */
const GZIP_STEP = 16_384;

export function compressionOf(head: Buffer): Compression | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return 'gzip';
  const magic = head.length >= 4 ? head.readUInt32LE() : 0;
  return magic === ZSTD_MAGIC || isSkippableFrame(magic) ? 'zstd' : undefined;
}

export async function* decompress(blocks: Blocks, compression: Compression | undefined): Blocks {
  if (!compression) {
    yield* blocks;
    return;
  }
  const reader = new BlockReader(blocks);
  try {
    yield* compression === 'gzip' ? gunzip(reader) : unzstd(reader);
  } finally {
    await reader.close();
  }
}

/** Not a stream pipeline, which on an error drops however much output happens to be waiting. */
async function* gunzip(reader: BlockReader): Blocks {
  const output: Buffer[] = [];
  const stream = createGunzip({ chunkSize: 65_536 }).on('data', (chunk: Buffer) => output.push(chunk));
  let settle: (error?: Error | null) => void;
  stream.on('error', (error) => settle(error));
  async function* step(act: () => void): Blocks {
    const error = await new Promise<Error | null | undefined>((resolve) => {
      settle = resolve;
      act();
    });
    yield* output.splice(0);
    if (!error) return;
    const cutOff = (error as NodeJS.ErrnoException).code === 'Z_BUF_ERROR';
    throw new Problem(`is where the gzip data is ${cutOff ? 'cut off' : `damaged: ${reasonOf(error)}`}`);
  }

  try {
    let given = 0;
    for await (const block of reader.rest(GZIP_STEP)) {
      if (stream.bytesWritten === given) yield* step(() => stream.write(block, (error) => settle(error)));
      // Node stops, in silence, at a zero where a member should start. Only padding may follow.
      if (block.subarray(Math.max(stream.bytesWritten - given, 0)).some((byte) => byte !== 0)) {
        throw new Problem('is where the gzip data is damaged: other bytes follow its end');
      }
      given += block.length;
    }
    if (stream.bytesWritten === given) yield* step(() => stream.on('end', () => settle()).end());
  } finally {
    stream.destroy();
  }
}
