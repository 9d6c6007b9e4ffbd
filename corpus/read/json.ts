// JSON records, which are objects or strings, in three layouts.
import { kindOf } from '../../pipeline/validate.js';
import { Problem, type Content } from './document.js';
import { findField, lacks } from './fields.js';
import { isSpace, QUOTE, type FindEnd, type Syntax } from './frames.js';
import { BACKSLASH, parseRecord } from './json-record.js';
import { findLineEnd } from './text.js';

/** One record a line; one array of records; or indented objects one after another, as jq prints them. */
export const JSON_LAYOUTS = ['lines', 'array', 'objects'] as const;
export type JsonLayout = (typeof JSON_LAYOUTS)[number];

const [COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from(',[]{}');

export function jsonSyntax(layout: JsonLayout, field: string): Syntax {
  return {
    scanner: () => (layout === 'lines' ? findLineEnd : valueScanner(layout)),
    parse(frame, last) {
      const bytes = recordIn(frame, layout, last);
      return bytes && contentOf(bytes, field);
    },
  };
}

/** A frame's record, unless it is blank. An array's opening bracket is not in any frame. */
export function recordIn(frame: Buffer, layout: JsonLayout, last: boolean): Buffer | undefined {
  let end = frame.findLastIndex((byte) => !isSpace(byte));
  if (layout === 'array' && last && frame[end] !== CLOSE_LIST) {
    throw new Problem('is where the array is cut off, or has more after it');
  }
  // In an array, a comma or the bracket ends each record. Lines cut from one may have kept the comma.
  if (layout !== 'array' && frame[end] !== COMMA) end++;
  // Files that were joined end to end have a byte-order mark at each seam.
  const bytes = frame.subarray(frame[0] === 0xef && frame.toString('utf8', 0, 3) === '\ufeff' ? 3 : 0, end);
  return bytes.every(isSpace) ? undefined : bytes;
}

/**
 * Ends a frame at each comma between an array's items, or after each object. White space before a record is
 * a frame of its own, so that the record's frame starts on its first line.
 */
function valueScanner(layout: 'array' | 'objects'): FindEnd {
  let [depth, started, inString, escaped, closed] = [0, false, false, false, false];
  return (block, from) => {
    for (let at = from; at < block.length && !closed; at++) {
      const byte = block[at];
      if (inString) {
        inString = escaped || byte !== QUOTE;
        escaped = !escaped && byte === BACKSLASH;
      } else if (isSpace(byte)) {
        if (!started && !isSpace(block[at + 1])) return at + 1;
      } else {
        started = true;
        if (byte === QUOTE) inString = true;
        else if (byte === OPEN_LIST || byte === OPEN_OBJECT) depth++;
        else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) closed = --depth < 0;
        if (depth === 0 && byte === (layout === 'array' ? COMMA : CLOSE_OBJECT)) {
          started = false;
          return at + 1;
        }
      }
    }
    return -1;
  };
}

function contentOf(bytes: Buffer, field: string): Content {
  const { value, textOf, jsonOf } = parseRecord(bytes);
  if (typeof value === 'string') return { text: textOf(value) };
  if (!isRecord(value)) throw new Problem(`holds ${kindOf(value)}, not an object or a string`);

  const names = Object.keys(value);
  const name = names[findField(names, field)] as string | undefined;
  if (name === undefined) throw new Problem(lacks(names, field));
  const text = value[name];
  if (typeof text !== 'string') {
    throw new Problem(`has ${kindOf(text)} in field ${JSON.stringify(field)}, not text`);
  }
  const id = names[findField(names, 'id')] as string | undefined;
  return { text: textOf(text), id: id === undefined || value[id] === null ? undefined : jsonOf(id) };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
