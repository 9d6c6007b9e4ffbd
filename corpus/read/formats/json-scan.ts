// Finds where JSON values end, without parsing them.
import { BACKSLASH, framesIn, isSpace, QUOTE, type FindEnd } from './frames.js';

export const [COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from(',[]{}');

const KEY = /^[ \t\r\n]*("(?:[^"\\]|\\.)*")[ \t\r\n]*:[ \t\r\n]*/;
const MAX_KEY_BYTES = 4096;

/**
 * Ends a frame at each comma between the items of a list or an object, or else after each object or list. White space
 * before a record is a frame of its own, so that the record's frame starts on its first line.
 */
export function valueScanner(layout: 'array' | 'objects' | 'lists'): FindEnd {
  const ending = { array: COMMA, objects: CLOSE_OBJECT, lists: CLOSE_LIST }[layout];
  let depth = 0;
  let started = false;
  let inString = false;
  let escaped = false;
  let closed = false;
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
        if (depth === 0 && byte === ending) {
          started = false;
          return at + 1;
        }
      }
    }
    return -1;
  };
}

/** The index of the last byte that is not white space, or -1. */
export function lastMark(bytes: Buffer): number {
  let at = bytes.length - 1;
  while (at >= 0 && isSpace(bytes[at])) at--;
  return at;
}

/** The items of a list, or the members of an object, that is in memory. */
export function* itemsIn(json: Buffer): Generator<Buffer> {
  const inside = json.subarray(json.findIndex((byte) => !isSpace(byte)) + 1);
  for (const { bytes } of framesIn(inside, valueScanner('array'))) {
    if (lastMark(bytes) > 0) yield bytes.subarray(0, lastMark(bytes));
  }
}

/** `"key": value` in its two parts. Undefined if it does not start with a key. */
export function splitMember(member: Buffer): { key: string; value: Buffer } | undefined {
  const match = KEY.exec(member.toString('latin1', 0, MAX_KEY_BYTES));
  if (!match) return undefined;
  try {
    const key = JSON.parse(Buffer.from(match[1], 'latin1').toString()) as string;
    return { key, value: member.subarray(match[0].length) };
  } catch {
    return undefined;
  }
}
