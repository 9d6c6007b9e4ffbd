// What Parquet and Arrow share: rows in groups, stored by column, of which only the wanted columns are read.
import { isUtf8 } from 'node:buffer';
import { bytesOf } from '../../../io/bytes.js';
import { TokunError } from '../../../pipeline/errors.js';
import { OpenSpan, type Span } from '../blocks.js';
import { asProblem, Problem, readPlain, textOf, tooLong, type Entry, type Text } from '../document.js';
import { editionOf } from '../editions.js';
import {
  namedFields,
  selectionOf,
  wantedFields,
  type Cut,
  type Input,
  type Reading,
  type ReadRules,
  type SurveyRules,
} from '../input.js';
import { isTurn } from './chat.js';
import type { ColumnFile, ColumnType, Row, RowGroup } from './column-file.js';
import { columnsIn, decodeValue } from './column-values.js';
import { CHAT_FIELDS, chooseFields, findField, lookUp } from './fields.js';
import { contentOf, otherFields, recordText, type Selection } from './record.js';

type Format = 'parquet' | 'arrow';
const NAMES = { parquet: 'Parquet', arrow: 'Arrow' };
const MAX_PIECES_OF_GROUP = 4096;

export interface ColumnSurvey {
  reading: Reading;
  cuts: Cut[];
  names?: string[];
  isUnended?: boolean;
}

/** `version` changes whenever the file does, so that what describes it need not be parsed for every piece. */
async function openColumns(
  format: Format,
  span: OpenSpan,
  rules: ReadRules,
  version?: string,
): Promise<ColumnFile> {
  const { allowsUnendedArrow, readsJsonColumns } = editionOf(rules);
  const file =
    format === 'parquet'
      ? await (await import('./parquet/file.js')).openParquet(span, version)
      : await (await import('./arrow/file.js')).openArrow(span, allowsUnendedArrow, version);
  return readsJsonColumns
    ? file
    : { ...file, typeOf: (column) => ({ ...file.typeOf(column), isJson: false }) };
}

/** Chooses the fields, and cuts the rows into runs by the size of their text. */
export async function surveyColumns(
  { name, format, digest, ...place }: Span & { name: string; format: Format; digest: string },
  rules: SurveyRules,
): Promise<ColumnSurvey> {
  const span = await OpenSpan.open(place);
  try {
    const file = await openColumns(format, span, rules);
    // pandas stores its row labels as a column.
    const names = Object.keys(file.sample).filter((key) => !key.startsWith('__index_level_'));
    const fields = await findFields(name, file, names, wantedFields(rules));
    const reading = { format, encoding: 'utf-8', ...namedFields(fields) };
    const selection = selectionOf(reading, rules);
    const texts = textColumns(name, file, selection);
    const groups = await file.groups(texts, otherColumns(name, file, selection));
    // To start inside a group takes a read for each page before that place.
    if (rules.isRemote) for (const group of groups) group.divisible = false;
    return { reading, cuts: cutRows(groups, rules.taskBytes, digest), names, isUnended: file.isUnended };
  } catch (error) {
    const problem = asProblem(error, NAMES[format], name).message;
    return { reading: { format, encoding: 'utf-8', problem }, cuts: [rowsFrom(0, 0, 0, digest)] };
  } finally {
    await span.close();
  }
}

async function findFields(
  name: string,
  file: ColumnFile,
  names: string[],
  wanted: string[],
): Promise<string[]> {
  const example = Object.fromEntries(names.map((key) => [key, file.sample[key]]));
  for (const field of wanted) example[field] ??= sampleAt(file, field);
  // Only a value shows whether a column of strings holds chats.
  const maybeChat = names.find((key) => findField(CHAT_FIELDS, key) >= 0 && typeof example[key] === 'string');
  if (maybeChat && wanted.length === 0) example[maybeChat] = await firstString(file, maybeChat);
  const known = Object.entries(example).filter(([, value]) => value !== undefined);
  const fields = chooseFields(name, Object.fromEntries(known), wanted);
  return fields.map((field) => names[findField(names, field)] ?? field);
}

async function firstString(file: ColumnFile, name: string): Promise<string> {
  const groups = await file.groups([]);
  const group = groups.findIndex(({ rows }) => rows > 0);
  if (group < 0) return '';
  for await (const [row] of file.read(group, columnsIn(file.sample[name]), 0, 1)) {
    if (row?.[name] instanceof Uint8Array) return bytesOf(row[name]).toString('utf8', 0, 256);
  }
  return '';
}

function rowsFrom(skip: number, count: number, bytes: number, digest: string): Cut {
  return { seek: 0, skip, count, line: skip + 1, digest, bytes: Math.ceil(bytes) };
}

function cutRows(groups: RowGroup[], taskBytes: number, digest: string): Cut[] {
  const cuts: Cut[] = [];
  let first = 0;
  for (const { rows, bytes, divisible } of groups) {
    if (!(rows >= 0 && rows < 2 ** 40 && bytes >= 0 && bytes < 2 ** 40)) {
      throw new Error('its sizes are wrong');
    }
    const last = cuts.at(-1);
    if (!divisible && last && last.bytes + bytes <= taskBytes) {
      cuts[cuts.length - 1] = rowsFrom(last.skip, last.count! + rows, last.bytes + bytes, digest);
    } else {
      const parts = divisible ? Math.min(Math.ceil((bytes + rows) / taskBytes), MAX_PIECES_OF_GROUP) : 1;
      const step = Math.ceil(rows / parts);
      for (let row = 0; row < rows; row += step) {
        const count = Math.min(step, rows - row);
        cuts.push(rowsFrom(first + row, count, (bytes * count) / rows, digest));
      }
    }
    first += rows;
  }
  return cuts;
}

/** Damage loses the piece's rows up to the end of their group, and the entry for it says how many. */
export async function* readColumns(input: Input, piece: Cut, rules: ReadRules): AsyncIterable<Entry[]> {
  const format = input.format as Format;
  const span = await OpenSpan.open(input);
  try {
    const file = await openColumns(format, span, rules, `${piece.digest} ${input.stamp}`);
    const selection = selectionOf(input, rules);
    const texts = textColumns(input.name, file, selection);
    const columns = [...new Set([...texts, ...otherColumns(input.name, file, selection)])];
    const entryOf = rowReader(file, columns, selection, rules.maxRecordBytes);

    let first = 0;
    let line = piece.skip;
    for (const [group, { rows }] of (await file.groups([])).entries()) {
      const end = Math.min(first + rows, piece.skip + (piece.count ?? 0));
      try {
        for await (const block of line < end ? file.read(group, columns, line - first, end - first) : []) {
          yield block.map((row) => entryOf(row, ++line));
        }
      } catch (error) {
        const problem = `${asProblem(error, NAMES[format], input.name).message}, which loses the rows up to ${end}`;
        yield [{ line: line + 1, bytes: 0, problem, lost: end - line - 1 }];
        line = end;
      }
      first += rows;
    }
  } finally {
    await span.close();
  }
}

/** The part of the sample that a field is, or the column of JSON that it reaches into. */
function sampleAt(file: ColumnFile, field: string): unknown {
  for (let end = field.length; end > 0; end = field.lastIndexOf('.', end - 1)) {
    const found = lookUp(file.sample, field.slice(0, end));
    if (found !== undefined) return end === field.length || holdsJson(file, found) ? found : undefined;
  }
  return undefined;
}

function holdsJson(file: ColumnFile, sample: unknown): boolean {
  return columnsIn(sample).some((column) => file.typeOf(column).isJson);
}

/** The columns that the selected fields are made of, found by reading the sample as a record. */
function textColumns(name: string, file: ColumnFile, selection: Selection): number[] {
  const columns: number[] = [];
  const note = (value: unknown): string | undefined => {
    if (typeof value !== 'string') return undefined;
    columns.push(Number(value));
    return '';
  };
  for (const field of selection.fields) {
    const sample = sampleAt(file, field);
    const isChat = selection.edition.readsWholeChats && Array.isArray(sample) && isTurn(sample[0]);
    try {
      if (isChat || holdsJson(file, sample)) columns.push(...columnsIn(sample));
      else if (sample !== undefined) recordText(file.sample, { ...selection, fields: [field] }, note);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const advice = /\((`field`.*)\)$/.exec(error.message)?.[1] ?? 'Choose another with `field`';
      throw new TokunError(
        'missing_field',
        `${JSON.stringify(name)} has no text in field ${JSON.stringify(field)}. ${advice}.`,
      );
    }
  }
  return [...new Set(columns)];
}

/** Of the id, the kept fields, and what stands beside a chat. */
function otherColumns(name: string, file: ColumnFile, selection: Selection): number[] {
  return otherFields(selection).flatMap((field) => {
    const sample = sampleAt(file, field);
    if (typeof sample === 'object' && !selection.edition.readsLists) return [];
    const isAsked = field === selection.idField || selection.keep?.includes(field);
    if (isAsked && columnsIn(sample).some((column) => file.typeOf(column).isUnknown)) {
      throw new TokunError(
        'missing_field',
        `${JSON.stringify(name)} has a type that tokun cannot store in field ${JSON.stringify(field)}. Cast it to a string.`,
      );
    }
    return columnsIn(sample);
  });
}

function rowReader(
  file: ColumnFile,
  columns: number[],
  selection: Selection,
  maxBytes: number,
): (row: Row, line: number) => Entry {
  const isCoded = ({ scale, isJson }: ColumnType): boolean => scale !== undefined || isJson === true;
  const needsDecoding = columns.map(file.typeOf).some(isCoded);
  return (row, line) => {
    let bytes = 0;
    const readString = (value: unknown): Text | undefined => {
      const isBytes = value instanceof Uint8Array;
      if (isBytes || (needsDecoding && typeof value === 'string')) bytes += value.length;
      if (bytes > maxBytes) throw new Problem(tooLong(maxBytes));
      if (!isBytes) return readPlain(value);
      if (!isUtf8(value)) throw new Problem('is not valid UTF-8');
      return textOf(bytesOf(value));
    };
    try {
      const record = needsDecoding ? (decodeValue(row, file.sample, file.typeOf) as Row) : row;
      const content = contentOf(record, selection, readString);
      return { line, bytes, ...content };
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      return { line, bytes, problem: error.message };
    }
  };
}
