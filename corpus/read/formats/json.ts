// JSON records, which are objects, strings or chats, in four layouts.
import { kindOf } from '../../../pipeline/arguments.js';
import { Problem, Runaway, type Content, type Text } from '../document.js';
import { isTurn } from './chat.js';
import { CHAT_FIELDS, chooseFields, DEFAULT_FIELD, findId, lookUp } from './fields.js';
import { countLines, framesIn, isSpace, withoutMark, type FindEnd, type Syntax } from './frames.js';
import { JsonRecord } from './json-record.js';
import { CLOSE_LIST, COMMA, itemsIn, lastMark, valueScanner } from './json-scan.js';
import { isRecord } from './json-values.js';
import { contentOf, type Selection } from './record.js';
import { lineScanner } from './text.js';

/** One record a line; one array of records; or indented objects or lists one after another, as jq prints them. */
export const JSON_LAYOUTS = ['lines', 'array', 'objects', 'lists'] as const;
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
      return bytes && parseRecord(bytes, selection);
    },
  };
}

function scannerOf(layout: JsonLayout): FindEnd {
  return layout === 'lines' ? lineScanner() : valueScanner(layout);
}

/** A frame's record, unless it is blank. An array's opening bracket is not in any frame. */
function recordIn(frame: Buffer, layout: JsonLayout, last: boolean): Buffer | undefined {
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

/** The document of one record. Throws a Problem. */
export function parseRecord(bytes: Buffer, selection: Selection): Content {
  let record = new JsonRecord(bytes, selection.keep !== undefined || selection.idField !== undefined);
  if (needsDigits(record.value, bytes, selection)) record = new JsonRecord(bytes, true);
  const { value } = record;
  const readString = (part: unknown): Text | undefined => record.textOf(part);
  if (isRecord(value)) return contentOf(value, selection, readString);
  const isChat = selection.edition.readsWholeChats && Array.isArray(value) && isTurn(value[0]);
  if (typeof value !== 'string' && !isChat) {
    throw new Problem(`holds ${kindOf(value)}, not an object or a string`);
  }
  const field = isChat ? CHAT_FIELDS[0] : DEFAULT_FIELD;
  return contentOf({ [field]: value }, { ...selection, fields: [field] }, readString);
}

/** Whether a number of the record may be written out again: in its id, or in a tool's arguments. */
function needsDigits(value: unknown, bytes: Buffer, { fields }: Selection): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const record = value as Record<string, unknown>;
  const id = record[findId(record) ?? 'id'] ?? '';
  if (typeof id !== 'string' && !Number.isSafeInteger(id)) return true;
  const isString = fields.length === 1 && typeof record[fields[0]] === 'string';
  return !isString && (bytes.includes('"arguments"') || bytes.includes('"tool_use"'));
}

/** The layout of the JSON that starts with `head`, and where its first record is. */
export function layoutOf(head: Buffer, mayBeChats: boolean): { layout: JsonLayout; start: number } {
  const first = head.findIndex((byte) => !isSpace(byte));
  const opening = head.toString('latin1', first, first + 256);
  if (!opening.startsWith('[')) {
    return { layout: /^\{[ \t]*[\r\n]/.test(opening) ? 'objects' : 'lines', start: 0 };
  }
  const end = valueScanner('lists')(head, first);
  const list = head.subarray(first, end < 0 ? undefined : end);
  if (!mayBeChats || !startsWithTurn(list)) return { layout: 'array', start: first + 1 };
  return { layout: countLines(list) === 0 ? 'lines' : 'lists', start: 0 };
}

/** Whether a list is one chat, and not the records of a file. */
function startsWithTurn(list: Buffer): boolean {
  const [item] = itemsIn(list);
  try {
    const value = item && new JsonRecord(item).value;
    return isRecord(value) && isTurn(value) && lookUp(value, DEFAULT_FIELD) === undefined;
  } catch (error) {
    if (error instanceof Problem) return false;
    throw error;
  }
}

/** The `wanted` fields if any record in `head` has one, or else those that its first record suggests. */
export function findFields(file: string, head: Buffer, layout: JsonLayout, wanted: string[]): string[] {
  const fields = wanted.length > 0 ? wanted : [DEFAULT_FIELD];
  let first: Record<string, unknown> | undefined;
  for (const { bytes, last } of framesIn(head, scannerOf(layout))) {
    try {
      const record = recordIn(bytes, layout, last);
      const value = record && new JsonRecord(record).value;
      if (!isRecord(value)) continue;
      if (fields.some((field) => lookUp(value, field) !== undefined)) return fields;
      first ??= value;
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
    }
  }
  return first ? chooseFields(file, first, wanted) : fields;
}
