// JSON.parse, but for two things: it would hold a long text in memory three times, and round 64-bit numbers.
import { explainJson } from '../../../io/json-error.js';
import { PART_BYTES, Problem, Runaway, type Text } from '../document.js';
import { BACKSLASH, QUOTE } from './frames.js';
import { parseExactly } from './json-values.js';

const [LETTER_U] = Buffer.from('u');

/** JSON that is all brackets parses into 30 times its size. */
const MAX_OUTLINE_BYTES = 8 * 2 ** 20;
/** In a large record, strings longer than this are left where they are. */
const LONG_STRING_BYTES = 1024;

/** One record of JSON. Throws a Problem if it is not valid. */
export class JsonRecord {
  readonly value: unknown;
  /** The strings that were left where they are, by what stands for each in `value`. */
  private readonly long: Map<string, Buffer> | undefined;

  /** With `exactly`, which is slower, numbers keep every digit. */
  constructor(bytes: Buffer, exactly = false) {
    this.long = bytes.length > PART_BYTES ? new Map() : undefined;
    this.value = parse(this.long ? outline(bytes, this.long) : bytes.toString(), exactly);
  }

  /** The text that a part of `value` stands for, if it is a string. */
  textOf(value: unknown): Text | undefined {
    if (typeof value !== 'string') return undefined;
    const literal = this.long?.get(value);
    if (!literal) return value;
    for (const part of partsOf(literal)) void part; // a bad escape must show before any part is used
    return { [Symbol.iterator]: () => partsOf(literal) };
  }
}

/** JSON that a record holds as a string. Throws a Problem. */
export function parseNested(json: string): unknown {
  if (json.length > MAX_OUTLINE_BYTES) outline(Buffer.from(json), new Map()); // for its limit
  return parse(json, true);
}

function parse(json: string, exactly = false): unknown {
  try {
    return exactly ? parseExactly(json) : JSON.parse(json);
  } catch (error) {
    const finite = withoutNaN(json);
    if (finite !== json) return parse(finite, exactly);
    if (error instanceof RangeError) throw new Problem('has a value that is nested too deeply');
    throw new Runaway(`is not valid JSON: ${explainJson(json, error)}`);
  }
}

const STRING_OR_NAN = /"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity/gs;

/** Python's json module writes NaN and Infinity, which JSON lacks. They are read as null. */
function withoutNaN(json: string): string {
  return json.replace(STRING_OR_NAN, (token) => (token.startsWith('"') ? token : 'null'));
}

/** No short string can equal it. */
const STAND_IN = '#'.repeat(LONG_STRING_BYTES + 1);

/** The JSON, with a stand-in for each long string. */
function outline(bytes: Buffer, long: Map<string, Buffer>): string {
  let json = '';
  let copied = 0;
  const copy = (end: number): void => {
    if (json.length + end - copied > MAX_OUTLINE_BYTES) {
      throw new Problem('has over 8 MiB of JSON besides its long strings');
    }
    json += bytes.toString('utf8', copied, end);
  };
  for (let start, end = -1; (start = bytes.indexOf(QUOTE, end + 1) + 1) > 0;) {
    for (end = start; end < bytes.length && bytes[end] !== QUOTE; end++) if (bytes[end] === BACKSLASH) end++;
    if (end - start <= LONG_STRING_BYTES) continue;
    copy(start);
    json += STAND_IN + long.size;
    long.set(STAND_IN + long.size, bytes.subarray(start, end));
    copied = Math.min(end, bytes.length);
  }
  copy(bytes.length);
  return json;
}

/** No part ends inside a character or an escape. */
function* partsOf(literal: Buffer): Generator<string> {
  for (let start = 0, end = 0; start < literal.length; start = end) {
    const target = Math.min(start + PART_BYTES, literal.length);
    while (end < target) {
      if (literal[end] !== BACKSLASH) end++;
      else end += literal[end + 1] === LETTER_U ? 6 : 2;
    }
    while ((literal[end] & 0xc0) === 0x80) end++;
    yield parse(`"${literal.toString('utf8', start, end)}"`) as string;
  }
}
