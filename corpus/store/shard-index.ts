// A shard's index: a NumPy table with a row for each document.
import { npyTableHeader } from '../../io/npy.js';

const COLUMNS = ['row', 'tokens', 'length', 'source', 'line', 'id_offset', 'kept_offset'] as const;
export type IndexRow = Record<(typeof COLUMNS)[number], number>;

/** Only a corpus with kept fields has the last column. */
function columnsOf(hasKept: boolean): readonly (keyof IndexRow)[] {
  return hasKept ? COLUMNS : COLUMNS.slice(0, -1);
}

export function indexRowBytes(hasKept: boolean): number {
  return 8 * columnsOf(hasKept).length;
}

export function indexHeader(documents: number, hasKept: boolean): Buffer {
  return npyTableHeader(columnsOf(hasKept), documents);
}

export function writeIndexRows(rows: IndexRow[], hasKept: boolean): Buffer {
  const columns = columnsOf(hasKept);
  const bytes = Buffer.alloc(rows.length * indexRowBytes(hasKept));
  let at = 0;
  for (const row of rows) {
    for (const column of columns) {
      bytes.writeUIntLE(row[column], at, 6);
      at += 8;
    }
  }
  return bytes;
}

/** A column that the row lacks is 0. */
export function readIndexRow(bytes: Buffer): IndexRow {
  const valueAt = (i: number): number => (8 * i < bytes.length ? Number(bytes.readBigInt64LE(8 * i)) : 0);
  return Object.fromEntries(COLUMNS.map((column, i) => [column, valueAt(i)])) as IndexRow;
}
