// Works out a table's dialect, and finds its header under whatever stands above it.
import { cellString, isBlank, rowScanner, splitRow, type Dialect, type Table } from './csv.js';
import { Problem } from './document.js';
import { chooseField, DEFAULT_FIELD, findField } from './fields.js';
import { CR, LF, QUOTE, SPACE } from './frames.js';

const DELIMITERS = [',', '\t', ';', '|'];
const SAMPLE_ROWS = 1000;
const MAX_ROWS_ABOVE_HEADER = 50;
/** Above one column, where a title looks just like a row. */
const MAX_TITLE_ROWS = 5;

interface Row {
  /** Undefined if its quotes are wrong. */
  names: string[] | undefined;
  filled: number;
  padded: boolean;
  /** Whether a cell is in quotes that a writer would have had to add. */
  protects: boolean;
  end: number;
}

export interface Header {
  table: Table;
  field: string;
  /** Where the rows below it start. */
  end: number;
}

/** `head` is the start of the file. Gives nothing if it is blank. */
export function readHeader(file: string, head: Buffer, field: string | undefined): Header | undefined {
  const found = findNamedHeader(head, field) ?? findTable(head);
  if (!found?.row.names) return undefined;
  const { names, padded, end } = found.row;
  const named = names.slice(0, names.findLastIndex((name) => name.trim() !== '') + 1);
  const textColumn = chooseField(file, named, field);
  const delimiter = names.length > 1 ? found.delimiter : '';
  const table = {
    delimiter,
    quoted: usesQuotes(head.subarray(end), delimiter, names.length),
    padded,
    columns: named.length,
    cells: names.length,
    textColumn,
    idColumn: findField(named, 'id'),
  };
  return { table, field: named[textColumn].trim(), end };
}

interface Candidate {
  delimiter: string;
  row: Row;
}

/** The first row that names the field, unless it looks like one more row of the table above it. */
export function findNamedHeader(head: Buffer, field = DEFAULT_FIELD): Candidate | undefined {
  const candidates = DELIMITERS.flatMap((delimiter) => {
    const rows = sampleRows(head, { delimiter, quoted: true, padded: false }, MAX_ROWS_ABOVE_HEADER);
    let fullest = 0; // of the rows above, since the last blank one
    for (const [i, row] of rows.entries()) {
      const { names = [], filled } = row;
      const standsOut =
        fullest < filled || findField(names, 'id') >= 0 || (filled === 1 && i <= MAX_TITLE_ROWS);
      if (standsOut && findField(names, field) >= 0) return [{ delimiter, row }];
      fullest = filled === 0 ? 0 : Math.max(fullest, filled);
    }
    return [];
  });
  return candidates.sort((a, b) => a.row.end - b.row.end || b.row.names!.length - a.row.names!.length).at(0);
}

/** Whether the first row names `field` or an id among other columns, and is no line of prose. */
export function startsWithHeader(head: Buffer, field = DEFAULT_FIELD): boolean {
  return DELIMITERS.some((delimiter) => {
    const [first, ...rest] = sampleRows(
      head,
      { delimiter, quoted: true, padded: false },
      MAX_ROWS_ABOVE_HEADER,
    );
    const names = first?.names ?? [];
    if (names.length < 2 || [field, DEFAULT_FIELD, 'id'].every((name) => findField(names, name) < 0)) {
      return false;
    }
    const words = names.every((name) => /^\s*[\w.-]*\s*$/.test(name));
    if (words && first.filled > 1 && findField(names, field) >= 0) return true;
    const rows = rest.filter(({ filled }) => filled > 0);
    return rows.length > 0 && rows.every((row) => row.names?.length === names.length);
  });
}

/** With no name to go by: the first of the rows that are as wide as most, or else the first row. */
function findTable(head: Buffer): Candidate | undefined {
  const candidates = [...DELIMITERS, ''].flatMap((delimiter) => {
    const rows = sampleRows(head, { delimiter, quoted: true, padded: false }).filter(
      ({ filled }) => filled > 0,
    );
    const widths = rows.map(({ names }) => names?.length ?? 0).sort((a, b) => a - b);
    const width = Math.max(widths[widths.length >> 1], rows.at(0)?.names?.length ?? 0);
    const row = rows.find(({ names }) => names?.length === width);
    return row && (width > 1 || delimiter === '') ? [{ delimiter, row }] : [];
  });
  return candidates.sort((a, b) => b.row.names!.length - a.row.names!.length).at(0);
}

/**
 * Without commas to protect, many writers quote nothing. Stray quotes give them away, unless as many cells are
 * quoted with reason: then the strays are damage.
 */
function usesQuotes(body: Buffer, delimiter: string, width: number): boolean {
  if (delimiter !== '\t' && delimiter !== '') return true;
  const rowsIf = (quoted: boolean): Row[] => sampleRows(body, { delimiter, quoted, padded: false }, Infinity);
  const fits = ({ names, filled }: Row): boolean =>
    names !== undefined && (filled === 0 || names.length === width);
  const rows = rowsIf(true);
  const strays = rows.filter((row) => !fits(row)).length;
  const reasons = rows.filter((row) => fits(row) && row.protects).length;
  return strays <= reasons || !rowsIf(false).every(fits);
}

function sampleRows(head: Buffer, dialect: Dialect, most = SAMPLE_ROWS): Row[] {
  const findEnd = rowScanner(dialect);
  const special = [QUOTE, LF, CR, (dialect.delimiter || ',').charCodeAt(0)];
  const rows: Row[] = [];
  for (let start = 0, end; start < head.length && rows.length < most; start = end) {
    end = findEnd(head, start);
    // A row that the head cuts short says nothing, unless it is the whole file's last.
    if (end < 0 && head.at(-1) !== LF && head.at(-1) !== CR) break;
    if (end < 0) end = head.length;
    try {
      const cells = splitRow(head.subarray(start, end), dialect);
      const later = cells.slice(1).filter((cell) => !cell.quoted && !isBlank(cell));
      const padded = later.length > 0 && later.every(({ bytes }) => bytes[0] === SPACE);
      rows.push({
        names: cells.map(cellString),
        filled: cells.filter((cell) => !isBlank(cell)).length,
        padded,
        protects: cells.some(({ bytes, quoted }) => quoted && special.some((byte) => bytes.includes(byte))),
        end,
      });
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      rows.push({ names: undefined, filled: 1, padded: false, protects: false, end });
    }
  }
  return rows;
}
