// Parquet, as groups of rows.
import { parquetMetadataAsync, parquetSchema, type ColumnMetaData, type FileMetaData } from 'hyparquet';
import { BLOCK_BYTES, type OpenSpan } from '../../blocks.js';
import type { ColumnFile, Row } from '../column-file.js';
import { ColumnReader } from './column.js';
import { leavesOf, placeValue } from './schema.js';

/** The footer describes every row group, so to parse it for each of them would take quadratic time. */
let lastFooter: { version?: string; metadata: FileMetaData } | undefined;

/** Throws if the footer is bad. The footer of the last `version` is kept. */
export async function openParquet(span: OpenSpan, version?: string): Promise<ColumnFile> {
  const slice = async (start: number, end = span.bytes): Promise<ArrayBuffer> =>
    (await span.read(start, end)).buffer;
  const metadata =
    version !== undefined && lastFooter?.version === version
      ? lastFooter.metadata
      : await parquetMetadataAsync(
          { byteLength: span.bytes, slice },
          { geoparquet: false, initialFetchSize: 2 ** 16 },
        );
  lastFooter = { version, metadata };
  const total = metadata.row_groups.reduce((sum, { num_rows }) => sum + Number(num_rows), 0);
  if (total !== Number(metadata.num_rows)) throw new Error('its counts of rows disagree');

  const leaves = leavesOf(parquetSchema(metadata));
  const sample: Row = {};
  for (const [column, leaf] of leaves.entries()) {
    const value = leaf.holdsText ? String(column) : column;
    placeValue(sample, leaf, { value, repetition: 0, definition: leaf.maxDefinition }, []);
  }

  function chunkOf(group: number, column: number): ColumnMetaData {
    const { columns, num_rows } = metadata.row_groups[group];
    const path = JSON.stringify(leaves[column].schemaPath.at(-1)!.path);
    const chunk = columns.find(({ meta_data }) => JSON.stringify(meta_data?.path_in_schema) === path);
    if (!chunk?.meta_data || chunk.file_path) throw new Error('a row group lacks the column');
    const { num_values } = chunk.meta_data;
    if (leaves[column].maxRepetition > 0 ? num_values < num_rows : num_values !== num_rows) {
      throw new Error('its counts of rows disagree');
    }
    return chunk.meta_data;
  }
  const sizeOf = (chunk: ColumnMetaData): number =>
    Number(chunk.size_statistics?.unencoded_byte_array_data_bytes ?? chunk.total_uncompressed_size);

  return {
    sample,
    typeOf: (column) => leaves[column],
    groups: async (columns, others = []) =>
      metadata.row_groups.map(({ num_rows }, group) => ({
        rows: Number(num_rows),
        bytes: num_rows === 0n ? 0 : columns.reduce((sum, column) => sum + sizeOf(chunkOf(group, column)), 0),
        divisible: [...columns, ...others].every((column) => leaves[column].maxRepetition === 0),
      })),
    read: (group, columns, from, to) =>
      readRows(
        columns.map((column) => new ColumnReader(span, chunkOf(group, column), leaves[column], from)),
        to - from,
      ),
  };
}

async function* readRows(readers: ColumnReader[], count: number): AsyncIterable<Row[]> {
  let rows: Row[] = [];
  let yielded = 0;
  try {
    for (let left = count; left > 0; left--) {
      const row = {};
      let bytes = 0;
      for (const reader of readers) {
        const waiting = reader.fill(row);
        if (waiting) await waiting;
        bytes += reader.bytes;
      }
      rows.push(row);
      if (bytes - yielded < BLOCK_BYTES) continue;
      yield rows;
      rows = [];
      yielded = bytes;
    }
  } catch (error) {
    yield rows; // those before the damage
    throw error;
  }
  yield rows;
}
