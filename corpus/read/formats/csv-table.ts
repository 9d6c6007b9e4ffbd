// Decides how to read a table: where its rows start, and which columns hold the text.
import { TokunError } from '../../../pipeline/errors.js';
import { editionOf } from '../editions.js';
import { namedFields, selectionOf, wantedFields, type ReadRules, type Structure } from '../input.js';
import { DELIMITERS, firstRow, readQuotes, sampleRows, sepLine, type SplitRow } from './csv-dialect.js';
import { findNamedHeader, findUnnamedHeader, firstRowAsHeader, isDoubtful } from './csv-header.js';
import { CHAT_FIELDS, chooseFields, findField, quoted as quotedName } from './fields.js';
import { countLines, QUOTE, withoutLineEnd } from './frames.js';
import { otherFields } from './record.js';
import { lineScanner } from './text.js';

const MAX_KEPT_HEADER_BYTES = 4096;

/** `head` is the start of the file. A blank file has no table. With `isTabbed`, its name says TSV. */
export function sniffTable(file: string, head: Buffer, rules: ReadRules, isTabbed: boolean): Structure {
  const { headerRow, noHeader, field } = rules;
  const { knowsTableHabits, doubtsHeaders, readsWholeChats } = editionOf(rules);
  const sep = knowsTableHabits ? sepLine(head) : undefined;
  // With no header to show the delimiter, the commas in one column of prose would pass for it.
  const usual = noHeader && isTabbed ? ['\t'] : DELIMITERS;
  const delimiters = sep ? [sep.delimiter] : usual;
  const top = headerRow === undefined ? (sep?.end ?? 0) : startOfLine(head, headerRow);
  const body = head.subarray(top);
  const found = noHeader ? firstRow(body, delimiters, rules) : findHeader(body, delimiters, rules);
  if (!found?.row.names) {
    const isBlank = !/[^\s,;|]/.test((headerRow === undefined ? body : head).toString('latin1'));
    if (isBlank || !doubtsHeaders) return { start: top };
    const where =
      headerRow === undefined ? 'whole row in its first MiB' : `header in line ${headerRow} (\`headerRow\`)`;
    throw new TokunError('missing_field', `${JSON.stringify(file)} has no ${where}.`);
  }

  const { names, padded, start, end } = found.row;
  const named = noHeader
    ? names.map((_, i) => String(i + 1))
    : names.slice(0, names.findLastIndex((name) => name.trim() !== '') + 1);
  const advice = noHeader || headerRow ? '' : ' If that is not its header, give `headerRow` or `noHeader`.';
  const delimiter = names.length > 1 ? found.delimiter : '';
  const rowsStart = noHeader ? 0 : end;
  const firstCells = sampleRows(body.subarray(rowsStart), { delimiter }, 1).at(0)?.names;
  const example = Object.fromEntries(named.map((name, i) => [name, firstCells?.[i] ?? '']));
  const chosen = chooseFields(file, example, wantedFields(rules), advice);
  const fields = chosen.filter((name) => findField(named, name) >= 0);
  const holdsChats = readsWholeChats && CHAT_FIELDS.includes(fields[0]);
  if (doubtsHeaders && !noHeader && headerRow === undefined) {
    refuseDoubt(file, head, top, found, field === undefined && !holdsChats ? field : fields[0]);
  }

  const columns = fields.map((name) => findField(named, name));
  if (doubtsHeaders) refuseTwins(file, named, columns);
  const chosenNames = namedFields(columns.map((column) => named[column].trim()));
  const others = otherFields(selectionOf({ format: 'csv', encoding: 'utf-8', ...chosenNames }, rules))
    .map((name) => [name, findField(named, name)] as const)
    .filter(([, column]) => column >= 0);
  const { quoted, backslashes } = readQuotes(body.subarray(rowsStart), delimiter, names.length, rules);
  const mayRepeat =
    knowsTableHabits && !noHeader && found.row.filled > 1 && end - start <= MAX_KEPT_HEADER_BYTES;
  const table = {
    delimiter,
    quoted,
    padded: padded && !noHeader,
    backslashes,
    columns: named.length,
    cells: names.length,
    textColumn: columns[0],
    idColumn: findField(named, 'id'),
    textColumns: columns.length > 1 ? columns : undefined,
    header: mayRepeat ? withoutLineEnd(body.subarray(start, end)).toString() : undefined,
    others: readsWholeChats ? Object.fromEntries(others) : undefined,
  };
  return { ...chosenNames, table, start: top + rowsStart, names: named };
}

function findHeader(body: Buffer, delimiters: string[], rules: ReadRules): SplitRow | undefined {
  const { field, headerRow } = rules;
  const find = (name?: string): SplitRow | undefined =>
    headerRow === undefined
      ? (findNamedHeader(body, name, delimiters) ?? findUnnamedHeader(body, delimiters))
      : firstRowAsHeader(body, name, delimiters);
  const found = find(field);
  // A field such as "a,b" must not make one column of a whole header.
  const isUnsplit =
    found?.row.names?.length === 1 && body[found.row.start] !== QUOTE && editionOf(rules).doubtsHeaders;
  return isUnsplit && delimiters.some((delimiter) => field?.includes(delimiter)) ? find() : found;
}

function startOfLine(head: Buffer, line: number): number {
  const findEnd = lineScanner();
  let start = 0;
  for (let left = line - 1; left > 0 && start >= 0; left--) start = findEnd(head, start);
  return start < 0 ? head.length : start;
}

/** pandas repeats a name over each of the columns that a second row of the header tells apart. */
function refuseTwins(file: string, names: string[], columns: number[]): void {
  const twin = columns.find((column) => names.lastIndexOf(names[column]) !== column);
  if (twin === undefined) return;
  throw new TokunError(
    'missing_field',
    `${JSON.stringify(file)} has more than one column named ${quotedName(names[twin])}. Rename one or, if the header has a second row, give its line as \`headerRow\`.`,
  );
}

function refuseDoubt(
  file: string,
  head: Buffer,
  top: number,
  found: SplitRow,
  field: string | undefined,
): void {
  if (!isDoubtful(head.subarray(top), found, field)) return;
  const line = 1 + countLines(head.subarray(0, top + found.row.start));
  throw new TokunError(
    'missing_field',
    `${JSON.stringify(file)} line ${line} may be its header, or may not. Give the header's line as \`headerRow\`, or \`noHeader\` if it has none.`,
  );
}
