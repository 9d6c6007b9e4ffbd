// Delimited text, after RFC 4180. Its own scanner, not a library's, because tasks start at exact offsets.
import { z } from 'zod';
import { checkIdSize, mapText, Problem, textOf, type Text } from './document.js';
import {
  CR,
  isSpace,
  LF,
  pastLineEnd,
  QUOTE,
  SPACE,
  withoutLineEnd,
  type FindEnd,
  type Syntax,
} from './frames.js';

const dialectSchema = z.object({
  /** Empty for one column, whose cell is then the whole line. */
  delimiter: z.string().max(1),
  /** False where quotes are ordinary characters, as in most TSV. */
  quoted: z.boolean(),
  /** Whether a space follows each delimiter. */
  padded: z.boolean(),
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
});
export type Table = z.output<typeof tableSchema>;

export interface Cell {
  bytes: Buffer;
  quoted: boolean;
}

const MAX_CELLS = 100_000;
enum At {
  CellStart,
  Plain,
  Quoted,
  ClosingQuote,
}

export function csvSyntax(table: Table): Syntax {
  const { columns, cells: most, textColumn, idColumn } = table;
  return {
    scanner: () => rowScanner(table),
    parse(row) {
      const cells = splitRow(row, table);
      if (cells.every(isBlank)) return undefined;
      if (columns === 1 && row.length < 6 && withoutLineEnd(row).toString() === '```') {
        throw new Problem('is a Markdown fence, not a row');
      }
      if (cells.length < columns || !cells.slice(most).every(isBlank)) {
        const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`;
        throw new Problem(`has ${count}, but the header has ${columns}`);
      }
      const text = cellText(cells[textColumn]);
      if (idColumn < 0 || isBlank(cells[idColumn])) return { text };
      checkIdSize(cells[idColumn].bytes);
      return { text, id: JSON.stringify(cellString(cells[idColumn])) };
    },
  };
}

/** A quote opens a cell only as its first character, spaces aside. */
export function rowScanner({ delimiter, quoted }: Dialect): FindEnd {
  const separator = delimiter ? delimiter.charCodeAt(0) : -1;
  let state = At.CellStart;
  return (block, from) => {
    for (let at = from; at < block.length; at++) {
      const byte = block[at];
      if (state === At.Quoted) {
        if (byte === QUOTE) state = At.ClosingQuote;
      } else if (byte === LF || byte === CR) {
        state = At.CellStart;
        return pastLineEnd(block, at);
      } else if (byte === separator) state = At.CellStart;
      else if (byte === QUOTE && quoted && state !== At.Plain) state = At.Quoted;
      else if (byte !== SPACE || state !== At.CellStart) state = At.Plain;
    }
    return -1;
  };
}

export function splitRow(frame: Buffer, { delimiter, quoted, padded }: Dialect): Cell[] {
  const row = withoutLineEnd(frame);
  const cells: Cell[] = [];
  for (let start = 0, end; start <= row.length; start = end + 1) {
    if (cells.length === MAX_CELLS) throw new Problem('has over 100,000 cells');
    let first = start;
    while (row[first] === SPACE) first++;
    const closing = quoted && row[first] === QUOTE ? findClosingQuote(row, first + 1) : -1;
    end = delimiter ? row.indexOf(delimiter.charCodeAt(0), Math.max(start, closing)) : -1;
    if (end < 0) end = row.length;
    if (closing < 0) {
      const padding = padded && start > 0 && first > start ? 1 : 0;
      cells.push({ bytes: row.subarray(start + padding, end), quoted: false });
    } else if (row.subarray(closing + 1, end).every(isSpace)) {
      cells.push({ bytes: row.subarray(first + 1, closing), quoted: true });
    } else {
      throw new Problem(
        'has text after a closing quote: double each quote inside a quoted cell, or give --literal-quotes',
      );
    }
  }
  return cells;
}

function findClosingQuote(row: Buffer, from: number): number {
  for (let at = from; (at = row.indexOf(QUOTE, at)) >= 0; at += 2) if (row[at + 1] !== QUOTE) return at;
  throw new Problem('opens a quote that is never closed');
}

export function isBlank({ bytes, quoted }: Cell): boolean {
  return !quoted && bytes.every(isSpace);
}

export function cellString({ bytes, quoted }: Cell): string {
  return quoted ? bytes.toString().replaceAll('""', '"') : bytes.toString();
}

function cellText(cell: Cell): Text {
  const text = textOf(cell.bytes);
  if (!cell.quoted) return text;
  let second = false; // a part may end between the two quotes of a pair
  return mapText(text, (part) =>
    part.replaceAll('"', () => {
      second = !second;
      return second ? '"' : '';
    }),
  );
}
