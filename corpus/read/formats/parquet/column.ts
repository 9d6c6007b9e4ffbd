// One column of Parquet, a page at a time. hyparquet's own readers hold a whole row group, often gigabytes.
import type { ColumnMetaData, DecodedArray, PageHeader } from 'hyparquet';
import { parquetHeader } from 'hyparquet/src/column.js';
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js';
import type { OpenSpan } from '../../blocks.js';
import { isoTime } from '../column-values.js';
import type { Row } from '../column-file.js';
import { MAX_PAGE_BYTES } from './page-checks.js';
import { decodeDictionary, decodePage, type DataPage, type Decoder } from './page.js';
import { placeValue, type Leaf } from './schema.js';

const MAX_PAGE_VALUES = 2 ** 24;
/** Statistics can make a page's header as long as two of its values. */
const HEADER_SIZES = [2 ** 10, 2 ** 16, 2 ** 25];

// Strings stay bytes: the default parser drops a leading U+FEFF and turns bad bytes into U+FFFD.
const asIs = (bytes: Uint8Array): Uint8Array => bytes;
const parsers = {
  ...DEFAULT_PARSERS,
  stringFromBytes: asIs,
  jsonFromBytes: asIs,
  timestampFromMicroseconds: (micros: bigint): string => isoTime(micros, 3),
  timestampFromNanoseconds: (nanos: bigint): string => isoTime(nanos, 6),
};

/** Reads one column of one row group into rows. */
export class ColumnReader {
  /** About how much memory the values that it has given take. */
  bytes = 0;
  private readonly decoder: Decoder;
  private at: number;
  private readonly end: number;
  private dictionary: DecodedArray | undefined;
  private page: DataPage = { repetitionLevels: [], definitionLevels: [], values: [] };
  /** Places in the page, counting nulls and not, and how many of the first kind there are. */
  private level = 0;
  private value = 0;
  private levels = 0;
  /** How many the pages so far have held. */
  private levelsRead = 0;
  private readonly indices: number[] = [];

  /** Only a column that is in no list can start at a row other than its first. */
  constructor(
    private readonly span: OpenSpan,
    private readonly chunk: ColumnMetaData,
    private readonly leaf: Leaf,
    private readonly firstRow: number,
  ) {
    const { type, codec, path_in_schema: pathInSchema } = chunk;
    this.decoder = { pathInSchema, type, codec, parsers, element: leaf.element, schemaPath: leaf.schemaPath };
    this.at = Number(chunk.dictionary_page_offset || chunk.data_page_offset);
    this.end = Math.min(this.at + Number(chunk.total_compressed_size), span.bytes);
  }

  /** Puts the next row's values into `row`. Gives a promise only when it must wait for a page. */
  fill(row: Row, begun = false): Promise<void> | undefined {
    for (; this.level < this.levels; begun = true) {
      const repetition = this.page.repetitionLevels[this.level] ?? 0;
      if (begun && repetition === 0) return undefined;
      if (!begun && repetition > 0) throw new Error('a row has no start');
      const definition = this.page.definitionLevels[this.level++] ?? this.leaf.maxDefinition;
      const value: unknown = definition === this.leaf.maxDefinition ? this.page.values[this.value++] : null;
      if (value === undefined) throw new Error('a page has the wrong number of values');
      this.bytes += 16 + (value instanceof Uint8Array ? value.length : 0);
      placeValue(row, this.leaf, { value, repetition, definition }, this.indices);
    }
    // A list may go on in the next page.
    if (begun && (this.leaf.maxRepetition === 0 || this.levelsRead >= this.chunk.num_values)) {
      return undefined;
    }
    return this.nextPage().then(() => this.fill(row, begun));
  }

  private async nextPage(): Promise<void> {
    for (;;) {
      const { header, start, values } = await readHeader(this.span, this.at, this.end);
      this.at = start + header.compressed_page_size;
      if (header.type === 'DICTIONARY_PAGE') {
        this.dictionary = await decodeDictionary(await this.span.read(start, this.at), header, this.decoder);
        continue;
      }
      const skipped = Math.max(this.firstRow - this.levelsRead, 0);
      if ((this.levelsRead += values) > this.chunk.num_values) throw new Error('a page has too many values');
      if (skipped >= values) continue;

      this.page = await decodePage(
        await this.span.read(start, this.at),
        header,
        this.decoder,
        this.dictionary,
      );
      const nulls = this.page.definitionLevels
        .slice(0, skipped)
        .filter((level) => level < this.leaf.maxDefinition);
      this.level = skipped;
      this.value = skipped - nulls.length;
      this.levels = values;
      return;
    }
  }
}

async function readHeader(
  span: OpenSpan,
  at: number,
  end: number,
): Promise<{ header: PageHeader; start: number; values: number }> {
  for (const size of HEADER_SIZES) {
    if (at >= end) break;
    const bytes = await span.read(at, Math.min(at + size, end));
    const reader = { view: new DataView(bytes.buffer, 0, bytes.length), offset: 0 };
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
