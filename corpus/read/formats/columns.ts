// What Parquet and Arrow share: rows in groups, stored by column, of which only the wanted columns are read.
import { isUtf8 } from 'node:buffer';
import { bytesOf } from '../../../io/bytes.js';
import { TokunError } from '../../../pipeline/errors.js';
import { OpenSpan, type Span } from '../blocks.js';
import { asProblem, Problem, textOf, tooLong, type Entry, type Text } from '../document.js';
import {
  namedFields,
  selectionOf,
  tokensPerCharacter,
  wantedFields,
  type Input,
  type Piece,
  type Reading,
  type ReadRules,
  type SurveyRules,
} from '../input.js';
import type { ColumnFile, Row } from './column-file.js';
import { columnsIn, idJson } from './column-id.js';
import { chooseFields, findField, findId, recordText, type Selection } from './fields.js';

type Format = 'parquet' | 'arrow';
const NAMES = { parquet: 'Parquet', arrow: 'Arrow' };

/** `version` changes whenever the file does, so that what describes it need not be parsed for every piece. */
async function openColumns(format: Format, span: OpenSpan, version?: string): Promise<ColumnFile> {
  return format === 'parquet'
    ? (await import('./parquet/file.js')).openParquet(span, version)
    : (await import('./arrow/file.js')).openArrow(span, version);
}

/** Chooses the fields, and cuts the rows into runs by the size of their text. */
export async function surveyColumns(
  { name, format, digest, ...place }: Span & { name: string; format: Format; digest: string },
  rules: SurveyRules,
): Promise<{ reading: Reading; pieces: Piece[] }> {
  const piece = (skip: number, count: number, bytes: number): Piece => {
    const tokens = Math.ceil(bytes * tokensPerCharacter(rules) + count / 2);
    return { seek: 0, skip, count, line: skip + 1, digest, bytes: Math.ceil(bytes), tokens };
  };
  const span = await OpenSpan.open(place);
  try {
    const file = await openColumns(format, span);
    // pandas stores its row labels as a column.
    const named = Object.entries(file.sample).filter(([key]) => !key.startsWith('__index_level_'));
    const names = named.map(([key]) => key);
    const fields = chooseFields(name, Object.fromEntries(named), wantedFields(rules)).map(
      (field) => names[findField(names, field)] ?? field,
    );
    const reading = { format, encoding: 'utf-8', ...namedFields(fields) };

    const pieces: Piece[] = [];
    let first = 0;
    for (const { rows, bytes, divisible } of await file.groups(
      textColumns(name, file, selectionOf(reading, rules)),
    )) {
      if (!(rows >= 0 && rows < 2 ** 40 && bytes >= 0 && bytes < 2 ** 40)) {
        throw new Error('its sizes are wrong');
      }
      const last = pieces.at(-1);
      if (!divisible && last && last.bytes + bytes <= rules.taskBytes) {
        pieces[pieces.length - 1] = piece(last.skip, last.count! + rows, last.bytes + bytes);
      } else {
        const step = divisible
          ? Math.ceil(rows / Math.min(Math.ceil((bytes + rows) / rules.taskBytes), 4096))
          : rows;
        for (let row = 0; row < rows; row += step) {
          const count = Math.min(step, rows - row);
          pieces.push(piece(first + row, count, (bytes * count) / rows));
        }
      }
      first += rows;
    }
    return { reading, pieces };
  } catch (error) {
    const problem = asProblem(error, NAMES[format], name).message;
    return { reading: { format, encoding: 'utf-8', problem }, pieces: [piece(0, 0, 0)] };
  } finally {
    await span.close();
  }
}

/** Damage loses the piece's rows up to the end of their group, and the entry for it says how many. */
export async function* readColumns(input: Input, piece: Piece, rules: ReadRules): AsyncIterable<Entry[]> {
  const format = input.format as Format;
  const span = await OpenSpan.open(input);
  try {
    const file = await openColumns(format, span, `${piece.digest} ${input.stamp}`);
    const selection = selectionOf(input, rules);
    const texts = textColumns(input.name, file, selection);
    const idName = findId(file.sample) ?? '';
    const idSample = file.sample[idName];
    const hasId = idSample !== undefined && !(rules.legacy && typeof idSample === 'object');
    const columns = [...new Set(hasId ? [...texts, ...columnsIn(idSample)] : texts)];
    const idOf = (row: Row): string | undefined => (hasId ? idJson(row[idName], idSample, file) : undefined);

    let [first, line] = [0, piece.skip];
    for (const [group, { rows }] of (await file.groups([])).entries()) {
      const end = Math.min(first + rows, piece.skip + (piece.count ?? 0));
      try {
        for await (const block of line < end ? file.read(group, columns, line - first, end - first) : []) {
          yield block.map((row) => entryOf(row, ++line, selection, idOf, rules.maxRecordBytes));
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

/** The columns that the selected fields are made of, found by reading the sample as a record. */
function textColumns(name: string, { sample }: ColumnFile, selection: Selection): number[] {
  const columns = new Set<number>();
  for (const field of selection.fields) {
    try {
      recordText(sample, { ...selection, fields: [field] }, (value) =>
        typeof value === 'string' ? (columns.add(Number(value)), '') : undefined,
      );
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const advice = /\((`field`.*)\)$/.exec(error.message)?.[1] ?? 'Choose another with `field`';
      throw new TokunError(
        'missing_field',
        `${JSON.stringify(name)} has no text in field ${JSON.stringify(field)}. ${advice}.`,
      );
    }
  }
  return [...columns];
}

function entryOf(
  row: Row,
  line: number,
  selection: Selection,
  idOf: (row: Row) => string | undefined,
  maxBytes: number,
): Entry {
  let bytes = 0;
  const readString = (value: unknown): Text | undefined => {
    if (!(value instanceof Uint8Array)) return undefined;
    if ((bytes += value.length) > maxBytes) throw new Problem(tooLong(maxBytes));
    if (!isUtf8(value)) throw new Problem('is not valid UTF-8');
    return textOf(bytesOf(value));
  };
  try {
    const text = recordText(row, selection, readString);
    return { line, bytes, text, id: idOf(row) };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return { line, bytes, problem: error.message };
  }
}
