// One page of Parquet. hyparquet decodes it, once its counts have been checked.
import zlib from 'node:zlib';
import type { CompressionCodec, DecodedArray, PageHeader } from 'hyparquet';
import { compressors } from 'hyparquet-compressors';
import { readPage } from 'hyparquet/src/column.js';
import { convert, convertWithDictionary } from 'hyparquet/src/convert.js';
import { decompressPage, readDataPage, readDataPageV2 } from 'hyparquet/src/datapage.js';
import { bytesOf } from '../../../../io/bytes.js';
import { oneBlock, sliceBlocks } from '../../blocks.js';
import { decompress } from '../../containers/decompress.js';
import { crc32 } from '../../containers/zlib.js';
import { checkCounts } from './page-checks.js';

export type Decoder = Parameters<typeof readPage>[2];

/** Levels say where each value goes in its row, and are empty where they say nothing. */
export interface DataPage {
  repetitionLevels: number[];
  definitionLevels: number[];
  /** Without the nulls. */
  values: DecodedArray;
}

/** The values that the data pages of a column refer to. */
export async function decodeDictionary(
  stored: Uint8Array,
  header: PageHeader,
  decoder: Decoder,
): Promise<DecodedArray> {
  const bytes = await unpackPage(stored, header, decoder.codec);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const unpacked = { ...header, compressed_page_size: bytes.length };
  const { data } = readPage({ view, offset: 0 }, unpacked, plain(decoder), undefined, undefined, 0);
  return convert(data ?? [], decoder);
}

/** A data page of either version. */
export async function decodePage(
  stored: Uint8Array,
  header: PageHeader,
  decoder: Decoder,
  dictionary: DecodedArray | undefined,
): Promise<DataPage> {
  const bytes = await unpackPage(stored, header, decoder.codec);
  checkCounts(new DataView(bytes.buffer, bytes.byteOffset, bytes.length), header, decoder);
  const { data_page_header: v1, data_page_header_v2: v2 } = header;
  const { encoding } = (v1 ?? v2)!;
  if (encoding.endsWith('_DICTIONARY') && !dictionary) throw new Error('a page lacks its dictionary');
  const page = v1 ? readDataPage(bytes, v1, decoder) : readDataPageV2(bytes, header, plain(decoder));
  return {
    repetitionLevels: page.repetitionLevels,
    definitionLevels: page.definitionLevels ?? [],
    values: convertWithDictionary(page.dataPage, dictionary, encoding, decoder),
  };
}

function plain(decoder: Decoder): Decoder {
  return { ...decoder, codec: 'UNCOMPRESSED' };
}

/** Version 2 leaves the levels, which come first, uncompressed. */
async function unpackPage(
  stored: Uint8Array,
  header: PageHeader,
  codec: CompressionCodec,
): Promise<Uint8Array> {
  if (header.crc !== undefined && crc32(stored) !== header.crc >>> 0) {
    throw new Error("a page's checksum is wrong");
  }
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
