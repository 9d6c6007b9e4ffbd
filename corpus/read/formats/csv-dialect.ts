// Works out from a table's first rows how it is written: its delimiter, and what its quotes mean.
import { Problem } from '../document.js';
import { editionOf } from '../editions.js';
import type { ReadRules } from '../input.js';
import { cellString, isBlank, rowScanner, splitRow, type Dialect } from './csv.js';
import { CR, LF, QUOTE, SPACE } from './frames.js';

export const DELIMITERS = [',', '\t', ';', '|'];
const SAMPLE_ROWS = 1000;

export interface SampleRow {
  /** Undefined if its quotes are wrong. */
  names: string[] | undefined;
  /** How many of its cells are not blank. */
  filled: number;
  padded: boolean;
  /** Whether a cell is in quotes that a writer would have had to add. */
  protects: boolean;
  start: number;
  end: number;
}

/** A row, and the delimiter that it was split by. */
export interface SplitRow {
  delimiter: string;
  row: SampleRow;
}

/** Excel's way to name the delimiter, in a first line such as `sep=;`. */
export function sepLine(head: Buffer): { delimiter: string; end: number } | undefined {
  const match = /^("?)sep=([^\r\n\x80-\xff])\1[,;\t]*(\r\n?|\n)/i.exec(head.toString('latin1', 0, 256));
  return match ? { delimiter: match[2], end: match[0].length } : undefined;
}

/** The first row of a table with no header, split by the delimiter that gives most rows the same width. */
export function firstRow(head: Buffer, delimiters: string[], rules: ReadRules): SplitRow | undefined {
  const candidates = [...delimiters, ''].flatMap((delimiter) => {
    const quotes = readQuotes(head, delimiter, undefined, rules);
    const rows = sampleRows(head, { delimiter, ...quotes }).filter(({ filled }) => filled > 0);
    const width = usualWidth(rows);
    const fitting = rows.filter(({ names }) => names?.length === width);
    if (fitting.length === 0 || (width === 1) !== (delimiter === '')) return [];
    // A comma with a space after it is more often prose, and a tab is hardly ever.
    const prose = fitting.filter(({ padded }) => padded).length;
    const score = (fitting.length - prose / 10) / rows.length + (delimiter === '\t' ? 0.01 : 0);
    return [{ delimiter, row: fitting[0], score: delimiter === '' ? 0 : score }];
  });
  return candidates.sort((a, b) => b.score - a.score).at(0);
}

/** The median number of cells. */
export function usualWidth(rows: SampleRow[]): number {
  return rows.map(({ names }) => names?.length ?? 0).sort((a, b) => a - b)[rows.length >> 1];
}

/**
 * Without commas to protect, many writers quote nothing. Stray quotes give them away, unless as many cells are
 * quoted with reason: then the strays are damage. Backslashes are escapes if fewer rows are wrong that way.
 */
export function readQuotes(
  body: Buffer,
  delimiter: string,
  width: number | undefined,
  rules: ReadRules,
): Pick<Dialect, 'quoted' | 'backslashes'> {
  if (rules.literalQuotes) return { quoted: false };
  if (rules.backslashEscapes) return { quoted: true, backslashes: true };
  if (!body.includes(QUOTE)) return { quoted: true };
  const fits = ({ names, filled }: SampleRow): boolean =>
    names !== undefined && (filled === 0 || names.length === (width ?? names.length));
  const tally = (quoted: boolean, backslashes?: boolean): { strays: number; reasons: number } => {
    const rows = sampleRows(body, { delimiter, quoted, backslashes }, Infinity);
    const fitting = rows.filter(fits);
    return { strays: rows.length - fitting.length, reasons: fitting.filter((row) => row.protects).length };
  };
  const mayEscape = editionOf(rules).knowsTableHabits && body.includes('\\"');
  const backslashes = (mayEscape && tally(true, true).strays < tally(true).strays) || undefined;
  if (delimiter !== '\t' && delimiter !== '') return { quoted: true, backslashes };
  const { strays, reasons } = tally(true, backslashes);
  return strays <= reasons || tally(false).strays > 0 ? { quoted: true, backslashes } : { quoted: false };
}

/** The first `count` rows of `head`, which is the start of a table. */
export function sampleRows(head: Buffer, given: Partial<Dialect>, count = SAMPLE_ROWS): SampleRow[] {
  const dialect = { delimiter: '', quoted: true, padded: false, ...given };
  const findEnd = rowScanner(dialect);
  const special = [QUOTE, LF, CR, (dialect.delimiter || ',').charCodeAt(0)];
  const rows: SampleRow[] = [];
  for (let start = 0, end; start < head.length && rows.length < count; start = end) {
    end = findEnd(head, start);
    // A row that the head cuts short says nothing, unless it is the whole file's last.
    if (end < 0 && head.at(-1) !== LF && head.at(-1) !== CR) break;
    if (end < 0) end = head.length;
    try {
      const cells = splitRow(head.subarray(start, end), dialect);
      const later = cells.slice(1).filter((cell) => !cell.quoted && !isBlank(cell));
      rows.push({
        names: cells.map(cellString),
        filled: cells.filter((cell) => !isBlank(cell)).length,
        padded: later.length > 0 && later.every(({ bytes }) => bytes[0] === SPACE),
        protects: cells.some(({ bytes, quoted }) => quoted && special.some((byte) => bytes.includes(byte))),
        start,
        end,
      });
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      rows.push({ names: undefined, filled: 1, padded: false, protects: false, start, end });
    }
  }
  return rows;
}
