// Delimited text, after RFC 4180. Its own scanner, not a library's, because tasks start at exact offsets.
import { z } from 'zod';
import { Problem, readPlain, Runaway, textOf, type Text } from '../document.js';
import {
  BACKSLASH,
  CR,
  isSpace,
  LF,
  pastLineEnd,
  QUOTE,
  SPACE,
  withoutLineEnd,
  withoutMark,
  type FindEnd,
  type Syntax,
} from './frames.js';
import { contentOf, type Selection } from './record.js';

const dialectSchema = z.object({
  /** Empty for one column, whose cell is then the whole line. */
  delimiter: z.string().max(1),
  /** False where quotes are ordinary characters, as in most TSV. */
  quoted: z.boolean(),
  /** Whether a space follows each delimiter. */
  padded: z.boolean(),
  /** Whether a backslash protects a quote or a backslash in a quoted cell, as Spark writes them. */
  backslashes: z.boolean().optional(),
});
export type Dialect = z.output<typeof dialectSchema>;

export const tableSchema = dialectSchema.extend({
  /** The header's cells, up to the last that has a name. */
  columns: z.int(),
  /** The header's cells, with any that only a trailing delimiter makes. */
  cells: z.int(),
  textColumn: z.int(),
  /** -1 without one. */
  idColumn: z.int(),
  /** All that hold the text, if there are several. */
  textColumns: z.array(z.int()).optional(),
  /** The header's own line. Files that were joined end to end repeat it. */
  header: z.string().optional(),
  /** The other columns that are read, by name. */
  others: z.record(z.string(), z.int()).optional(),
});
export type Table = z.output<typeof tableSchema>;

export interface Cell {
  bytes: Buffer;
  quoted: boolean;
  backslashes?: boolean;
}

const SPARK = 'if a backslash escapes its quotes, as Spark writes them, give `backslashEscapes`';
const MAX_CELLS = 100_000;
enum At {
  CellStart,
  Plain,
  Quoted,
  Escaped,
  ClosingQuote,
}

/** The selection's fields are the names of the table's text columns. */
export function csvSyntax(table: Table, selection: Selection): Syntax {
  const { delimiter, columns, cells: most } = table;
  const recordOf = recordMaker(table, selection);
  const header = table.header === undefined ? undefined : Buffer.from(table.header);
  const startsRow = (line: string): boolean =>
    line.trim() !== '' && (columns === 1 || line.split(delimiter, columns).length === columns);
  return {
    scanner: () => rowScanner(table),
    countRecords: (bytes) =>
      bytes
        .toString('latin1')
        .split(/\r\n?|\n/)
        .filter(startsRow).length,
    parse(row) {
      if (header && row.length <= header.length + 5 && header.equals(withoutMark(withoutLineEnd(row)))) {
        return undefined;
      }
      const cells = splitRow(row, table);
      if (cells.every(isBlank)) return undefined;
      if (columns === 1 && row.length < 6 && withoutLineEnd(row).toString() === '```') {
        throw new Problem('is a Markdown fence, not a row');
      }
      if (cells.length < columns || !cells.slice(most).every(isBlank)) {
        const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`;
        throw new Problem(`has ${count}, but the header has ${columns}`);
      }
      return contentOf(recordOf(cells), selection, readPlain);
    },
  };
}

/** A row as a record of the columns that are read. A table has no null, so an empty cell stands for one. */
function recordMaker(
  table: Table,
  { fields, edition }: Selection,
): (cells: Cell[]) => Record<string, unknown> {
  const { textColumn, textColumns = [textColumn], idColumn } = table;
  const others = Object.entries({ ...(idColumn >= 0 && { id: idColumn }), ...table.others });
  const isEmpty = ({ bytes, quoted }: Cell): boolean => !quoted && bytes.length === 0;
  return (cells) => {
    const record: Record<string, unknown> = {};
    for (const [name, column] of others) {
      record[name] = isBlank(cells[column]) ? null : cellText(cells[column]);
    }
    const mayLack = edition.allowsSparseFields && !textColumns.every((column) => isEmpty(cells[column]));
    for (const [i, column] of textColumns.entries()) {
      record[fields[i]] = mayLack && isEmpty(cells[column]) ? null : cellText(cells[column]);
    }
    return record;
  };
}

/** A quote opens a cell only as its first character, spaces aside. */
export function rowScanner({ delimiter, quoted, backslashes }: Dialect): FindEnd {
  const separator = delimiter ? delimiter.charCodeAt(0) : -1;
  let state = At.CellStart;
  return (block, from) => {
    for (let at = from; at < block.length; at++) {
      const byte = block[at];
      if (state === At.Quoted) {
        if (byte === QUOTE) state = At.ClosingQuote;
        else if (byte === BACKSLASH && backslashes) state = At.Escaped;
      } else if (state === At.Escaped) state = At.Quoted;
      else if (byte === LF || byte === CR) {
        state = At.CellStart;
        return pastLineEnd(block, at);
      } else if (byte === separator) state = At.CellStart;
      else if (byte === QUOTE && quoted && state !== At.Plain) state = At.Quoted;
      else if (byte !== SPACE || state !== At.CellStart) state = At.Plain;
    }
    return -1;
  };
}

/** Throws a Problem if the row's quotes are wrong. */
export function splitRow(frame: Buffer, { delimiter, quoted, padded, backslashes }: Dialect): Cell[] {
  const row = withoutLineEnd(frame);
  const cells: Cell[] = [];
  for (let start = 0, end; start <= row.length; start = end + 1) {
    if (cells.length === MAX_CELLS) throw new Problem('has over 100,000 cells');
    let first = start;
    while (row[first] === SPACE) first++;
    const closing = quoted && row[first] === QUOTE ? findClosingQuote(row, first + 1, backslashes) : -1;
    end = delimiter ? row.indexOf(delimiter.charCodeAt(0), Math.max(start, closing)) : -1;
    if (end < 0) end = row.length;
    if (closing < 0) {
      const padding = padded && start > 0 && first > start ? 1 : 0;
      cells.push({ bytes: row.subarray(start + padding, end), quoted: false });
    } else if (row.subarray(closing + 1, end).every(isSpace)) {
      cells.push({ bytes: row.subarray(first + 1, closing), quoted: true, backslashes });
    } else {
      const advice = 'double each quote inside a quoted cell, or give `literalQuotes`';
      throw new Runaway(
        `has text after a closing quote: ${!backslashes && row.includes('\\"') ? SPARK : advice}`,
      );
    }
  }
  return cells;
}

function findClosingQuote(row: Buffer, from: number, backslashes = false): number {
  for (let at = from; (at = row.indexOf(QUOTE, at)) >= 0; at++) {
    let run = 0;
    while (backslashes && row[at - run - 1] === BACKSLASH) run++;
    if (run % 2 === 0 && row[++at] !== QUOTE) return at - 1;
  }
  throw new Runaway(
    `opens a quote that is never closed${!backslashes && row.includes('\\"') ? `: ${SPARK}` : ''}`,
  );
}

/** An empty cell in quotes is not blank. */
export function isBlank({ bytes, quoted }: Cell): boolean {
  return !quoted && bytes.every(isSpace);
}

/** The text of a cell that is known to be short. */
export function cellString(cell: Cell): string {
  return cell.quoted ? unescape(cell.bytes.toString(), cell) : cell.bytes.toString();
}

function unescape(text: string, { backslashes }: Cell): string {
  return backslashes ? text.replace(/\\["\\]|""/g, (pair) => pair[1]) : text.replaceAll('""', '"');
}

function cellText(cell: Cell): Text {
  const text = textOf(cell.bytes);
  if (!cell.quoted) return text;
  if (typeof text === 'string') return unescape(text, cell);
  const pairs = cell.backslashes ? /\\["\\]|""|["\\]$/g : /""|"$/g;
  return {
    *[Symbol.iterator]() {
      let half = ''; // a part may end inside a pair
      for (const part of text) {
        const joined = half + part;
        half = '';
        yield joined.replace(pairs, (pair) => {
          if (pair.length === 1) half = pair;
          return pair.slice(1);
        });
      }
    },
  };
}
