// One column of Parquet, a page at a time. hyparquet's own readers hold a whole row group, often gigabytes.
import type { FileHandle } from 'node:fs/promises';
import type { ColumnMetaData, DecodedArray, FileMetaData, PageHeader, RowGroup, SchemaTree } from 'hyparquet';
import { parquetHeader } from 'hyparquet/src/column.js';
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js';
import { TIME_PARSERS, unscaled } from './parquet-id.js';
import { decodePage, type Page } from './parquet-page.js';

const MAX_PAGE_BYTES = 2 ** 30;
const MAX_PAGE_VALUES = 2 ** 24;
/** Statistics can make a page's header as long as two of its values. */
const HEADER_SIZES = [2 ** 10, 2 ** 16, 2 ** 25];

// Strings stay bytes: the default parser drops a leading U+FEFF and turns bad bytes into U+FFFD.
const asIs = (bytes: Uint8Array): Uint8Array => bytes;
const parsers = { ...DEFAULT_PARSERS, ...TIME_PARSERS, stringFromBytes: asIs, jsonFromBytes: asIs };

export interface ParquetFile {
  handle: FileHandle;
  size: number;
  metadata: FileMetaData;
  schema: SchemaTree;
}

export async function readRange(
  handle: FileHandle,
  start: number,
  end: number,
): Promise<Uint8Array<ArrayBuffer>> {
  const bytes = new Uint8Array(end - start);
  const { bytesRead } = await handle.read(bytes, 0, bytes.length, start);
  if (bytesRead < bytes.length) throw new Error('it is cut off');
  return bytes;
}

export function chunkOf({ columns, num_rows }: RowGroup, column: SchemaTree): ColumnMetaData {
  const chunk = columns.find(({ meta_data }) => meta_data?.path_in_schema.join() === column.element.name);
  if (!chunk?.meta_data || chunk.file_path) throw new Error('a row group lacks the column');
  if (chunk.meta_data.num_values !== num_rows) throw new Error('its counts of rows disagree');
  return chunk.meta_data;
}

/** The values of rows `from` up to `to` of one row group. */
export async function* readValues(
  file: ParquetFile,
  chunk: ColumnMetaData,
  column: SchemaTree,
  [from, to]: [number, number],
): AsyncGenerator<unknown, void> {
  const { type, codec, path_in_schema: pathInSchema } = chunk;
  const schemaPath = [file.schema, column];
  const decoder = { pathInSchema, type, element: unscaled(column.element), schemaPath, codec, parsers };
  let at = Number(chunk.dictionary_page_offset || chunk.data_page_offset);
  const end = Math.min(at + Number(chunk.total_compressed_size), file.size);
  let dictionary: DecodedArray | undefined;

  for (let row = 0; row < to;) {
    const { header, start, values } = await readHeader(file.handle, at, end);
    at = start + header.compressed_page_size;
    const isDictionary = header.type === 'DICTIONARY_PAGE';
    if (!isDictionary && row + values > chunk.num_values) throw new Error('a page has too many values');
    if (isDictionary || row + values > from) {
      const data = await decodePage(
        await readRange(file.handle, start, at),
        { header, values },
        decoder,
        dictionary,
      );
      if (isDictionary) dictionary = data;
      else for (let i = Math.max(from - row, 0); i < Math.min(values, to - row); i++) yield data[i];
    }
    if (!isDictionary) row += values;
  }
}

async function readHeader(handle: FileHandle, at: number, end: number): Promise<Page & { start: number }> {
  for (const size of HEADER_SIZES) {
    if (at >= end) break;
    const bytes = await readRange(handle, at, Math.min(at + size, end));
    const reader = { view: new DataView(bytes.buffer), offset: 0 };
    let header: PageHeader;
    try {
      header = parquetHeader(reader);
    } catch {
      continue;
    }
    if (reader.offset >= size) continue;
    const start = at + reader.offset;
    const page = header.data_page_header ?? header.data_page_header_v2 ?? header.dictionary_page_header;
    const within = (value: number | undefined, most: number): value is number =>
      value! >= 0 && value! <= most;
    if (!within(header.compressed_page_size, end - start) || !within(page?.num_values, MAX_PAGE_VALUES)) {
      break;
    }
    if (!within(header.uncompressed_page_size, MAX_PAGE_BYTES)) throw new Error('a page is over 1 GiB');
    return { header, start, values: page.num_values };
  }
  throw new Error("a page's header is wrong");
}
