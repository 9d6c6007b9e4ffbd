// JSON records, which are objects or strings, in three layouts.
import { kindOf } from '../../../pipeline/arguments.js';
import { Problem, Runaway, type Content } from '../document.js';
import {
  chooseFields,
  DEFAULT_FIELD,
  findId,
  isRecord,
  lookUp,
  recordText,
  type Selection,
} from './fields.js';
import { framesIn, isSpace, withoutMark, type FindEnd, type Syntax } from './frames.js';
import { JsonRecord } from './json-record.js';
import { CLOSE_LIST, COMMA, lastMark, valueScanner } from './json-scan.js';
import { lineScanner } from './text.js';

/** One record a line; one array of records; or indented objects one after another, as jq prints them. */
export const JSON_LAYOUTS = ['lines', 'array', 'objects'] as const;
export type JsonLayout = (typeof JSON_LAYOUTS)[number];

/** Reads the selected fields of each record. */
export function jsonSyntax(layout: JsonLayout, selection: Selection): Syntax {
  // Each record that an open quote has taken in shows the key of its text, or is a string on a line of its own.
  const key = JSON.stringify(selection.fields[0].split('.')[0]);
  const countRecords = (bytes: Buffer): number => {
    const json = bytes.toString();
    return json.split(key).length - 1 || (json.match(/^\s*"(?!.*":)/gm)?.length ?? 0);
  };
  return {
    scanner: () => scannerOf(layout),
    ...(layout === 'lines' ? { oneLineEach: true } : { countRecords }),
    parse(frame, last) {
      const bytes = recordIn(frame, layout, last);
      return bytes && contentOf(bytes, selection);
    },
  };
}

function scannerOf(layout: JsonLayout): FindEnd {
  return layout === 'lines' ? lineScanner() : valueScanner(layout);
}

/** A frame's record, unless it is blank. An array's opening bracket is not in any frame. */
export function recordIn(frame: Buffer, layout: JsonLayout, last: boolean): Buffer | undefined {
  const bytes = withoutMark(frame);
  const end = lastMark(bytes);
  if (layout === 'array' && last && bytes[end] !== CLOSE_LIST) {
    throw new Runaway('is where the array is cut off, or has more after it');
  }
  if (end < 0) return undefined;
  // In an array, a comma or the bracket ends each record. Lines cut from one may have kept the comma.
  if (layout !== 'array' && bytes[end] !== COMMA) return bytes;
  const record = bytes.subarray(0, end);
  return lastMark(record) < 0 ? undefined : record;
}

/** The text and id of one record. Throws a Problem. */
export function contentOf(bytes: Buffer, selection: Selection): Content {
  const record = new JsonRecord(bytes);
  const { value } = record;
  if (typeof value === 'string') return { text: record.textOf(value)! };
  if (!isRecord(value)) throw new Problem(`holds ${kindOf(value)}, not an object or a string`);
  const text = recordText(value, selection, (part) => record.textOf(part));
  const id = findId(value);
  return { text, id: id === undefined || value[id] === null ? undefined : record.idOf(id) };
}

/** The layout of the JSON that starts with `head`, and where its first record is. */
export function layoutOf(head: Buffer): { layout: JsonLayout; start: number } {
  const first = head.findIndex((byte) => !isSpace(byte));
  const opening = head.toString('latin1', first, first + 256);
  if (opening.startsWith('[')) return { layout: 'array', start: first + 1 };
  return { layout: /^\{[ \t]*[\r\n]/.test(opening) ? 'objects' : 'lines', start: 0 };
}

/** The `wanted` fields if any record in `head` has them, or else those that its first record suggests. */
export function findFields(file: string, head: Buffer, layout: JsonLayout, wanted: string[]): string[] {
  const fields = wanted.length > 0 ? wanted : [DEFAULT_FIELD];
  let first: Record<string, unknown> | undefined;
  for (const { bytes, last } of framesIn(head, scannerOf(layout))) {
    try {
      const record = recordIn(bytes, layout, last);
      const value = record && new JsonRecord(record).value;
      if (!isRecord(value)) continue;
      if (fields.every((field) => lookUp(value, field) !== undefined)) return fields;
      first ??= value;
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
    }
  }
  return first ? chooseFields(file, first, wanted) : fields;
}
