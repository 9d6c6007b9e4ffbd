// One page of Parquet. hyparquet decodes it, but believes every count in it, so those are checked first.
import zlib from 'node:zlib';
import type { CompressionCodec, DecodedArray, PageHeader } from 'hyparquet';
import { compressors } from 'hyparquet-compressors';
import { readPage } from 'hyparquet/src/column.js';
import { convert } from 'hyparquet/src/convert.js';
import { decompressPage } from 'hyparquet/src/datapage.js';
import { readVarInt } from 'hyparquet/src/thrift.js';
import { bytesOf } from '../../pipeline/dtypes.js';
import { oneBlock, sliceBlocks } from './blocks.js';
import { decompress } from './decompress.js';

export type Decoder = Parameters<typeof readPage>[2];

export interface Page {
  header: PageHeader;
  /** How many it says that it holds, nulls included. */
  values: number;
}

/** Writers pad a page's last run, by less than this. */
const MAX_PADDING = 1024;

export async function decodePage(
  stored: Uint8Array,
  { header, values }: Page,
  decoder: Decoder,
  dictionary: DecodedArray | undefined,
): Promise<DecodedArray> {
  // crc32 came in Node 20.15.
  if (header.crc !== undefined && zlib.crc32 && zlib.crc32(stored) !== header.crc >>> 0) {
    throw new Error("a page's checksum is wrong");
  }
  const bytes = await unpackPage(stored, header, decoder.codec);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const isDictionary = header.type === 'DICTIONARY_PAGE';
  if (!isDictionary) checkCounts(view, { header, values }, decoder);

  const unpacked = { ...header, compressed_page_size: bytes.length };
  const plain = { ...decoder, codec: 'UNCOMPRESSED' } as const;
  const { data } = readPage({ view, offset: 0 }, unpacked, plain, dictionary, undefined, 0);
  if (data?.length !== values) throw new Error('a page has the wrong number of values');
  return isDictionary ? convert(data, decoder) : data;
}

/** Version 2 leaves the levels, which come first, uncompressed. */
async function unpackPage(
  stored: Uint8Array,
  header: PageHeader,
  codec: CompressionCodec,
): Promise<Uint8Array> {
  const v2 = header.data_page_header_v2;
  if (codec === 'UNCOMPRESSED' || v2?.is_compressed === false) return stored;
  const levels = v2 ? v2.repetition_levels_byte_length + v2.definition_levels_byte_length : 0;
  const size = header.uncompressed_page_size - levels;
  const parts = size > 0 ? await unpack(stored.subarray(levels), size, codec) : [];
  if (parts.reduce((sum, { length }) => sum + length, 0) !== size) {
    throw new Error('a page has the wrong size');
  }

  const page = new Uint8Array(levels + size);
  let at = 0;
  for (const part of [stored.subarray(0, levels), ...parts]) {
    page.set(part, at);
    at += part.length;
  }
  return page;
}

/**
 * Stops just past `size`. Of hyparquet-compressors only LZ4 is used: its gzip checks no checksum, its Snappy no
 * length, and its zstd and Brotli allocate what they are told to.
 */
async function unpack(bytes: Uint8Array, size: number, codec: CompressionCodec): Promise<Uint8Array[]> {
  if (codec === 'BROTLI') return [zlib.brotliDecompressSync(bytes, { maxOutputLength: size })];
  if (codec !== 'GZIP' && codec !== 'ZSTD') {
    return [decompressPage(bytes, size, codec, { LZ4: compressors.LZ4, LZ4_RAW: compressors.LZ4_RAW })];
  }
  const blocks = decompress(oneBlock(bytesOf(bytes)), codec === 'GZIP' ? 'gzip' : 'zstd');
  const parts = [];
  for await (const part of sliceBlocks(blocks, 0, size + 1)) parts.push(part);
  return parts;
}

/** Of a flat column, whose page is the runs that say which rows are null, and then the values. */
function checkCounts(view: DataView, { header, values }: Page, { element, type }: Decoder): void {
  const { data_page_header: v1, data_page_header_v2: v2 } = header;
  const counts = v2
    ? [
        v2.repetition_levels_byte_length,
        v2.definition_levels_byte_length,
        v2.num_nulls,
        values - v2.num_nulls,
      ]
    : [];
  if ((v1 && v2) || !counts.every((count) => Number.isInteger(count) && count >= 0)) {
    throw new Error("a page's header is wrong");
  }
  let start = v2?.repetition_levels_byte_length ?? 0;
  if (element.repetition_type !== 'REQUIRED') {
    const length = v2 ? v2.definition_levels_byte_length : view.getUint32(0, true);
    if (!v2) start += 4;
    checkRuns(view, start, 1, values);
    start += length;
  }
  const encoding = (v1 ?? v2)?.encoding ?? '';
  if (!/^RLE$|_DICTIONARY$/.test(encoding) || start >= view.byteLength) return;
  if ((encoding === 'RLE') !== (type === 'BOOLEAN')) throw new Error("a page's encoding is wrong");
  if (encoding === 'RLE') checkRuns(view, start + 4, 1, values);
  else checkRuns(view, start + 1, view.getUint8(start), values);
}

/** One run could otherwise fill gigabytes. */
function checkRuns(view: DataView, offset: number, bits: number, values: number): void {
  const reader = { view, offset };
  for (let seen = 0; seen < values && reader.offset < view.byteLength;) {
    const run = readVarInt(reader);
    const packed = (run & 1) === 1;
    const count = (run >>> 1) * (packed ? 8 : 1);
    if ((seen += count) > values + MAX_PADDING) throw new Error('a run is longer than its page');
    // hyparquet takes a byte even for a packed run that has none.
    reader.offset += packed ? Math.max((count * bits) / 8, 1) : Math.ceil(bits / 8);
  }
}
