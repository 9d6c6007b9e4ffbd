// Values to JSON and back, with every digit. Rounded numbers would merge ids.
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { bytesOf } from '../../../io/bytes.js';
import { Problem, wholeText, type ReadString } from '../document.js';

/** A number that a `number` would round, or would spell otherwise. */
export class ExactNumber {
  constructor(readonly digits: string) {}
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
const MARK = randomUUID();

/** JSON.parse, with an ExactNumber where one is needed. */
export function parseExactly(json: string): unknown {
  const isPlain = (token: string): boolean => token.startsWith('"') || String(Number(token)) === token;
  const value: unknown = JSON.parse(json);
  const marked = json.replace(STRING_OR_NUMBER, (token) => (isPlain(token) ? token : `"${MARK}${token}"`));
  if (marked.length === json.length) return value;
  return JSON.parse(marked, (_, part: unknown) =>
    typeof part === 'string' && part.startsWith(MARK) ? new ExactNumber(part.slice(MARK.length)) : part,
  );
}

/** Whether a value is an object with fields. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** A value of any format as JSON with no spaces. Bytes that are not UTF-8 become hex. Throws a Problem. */
export function toJson(value: unknown, readString?: ReadString, depth = 0): string {
  if (depth > 1000) throw new Problem('has a value that is nested too deeply');
  const inner = (part: unknown): string => toJson(part, readString, depth + 1);
  if (value instanceof ExactNumber) return value.digits;
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) {
    return JSON.stringify(bytesOf(value).toString(isUtf8(value) ? 'utf8' : 'hex'));
  }
  const text = readString?.(value);
  if (text !== undefined) return JSON.stringify(wholeText(text));
  if (Array.isArray(value)) return `[${value.map(inner).join()}]`;
  if (!isRecord(value)) return JSON.stringify(value ?? null);
  const members = membersOf(value).map(([key, part]) => {
    const name = inner(key);
    return `${name.startsWith('"') ? name : JSON.stringify(name)}:${inner(part)}`;
  });
  return `{${members.join()}}`;
}

/** Parquet stores a map as a list of pairs, under `key_value`. */
function membersOf(record: Record<string, unknown>): [unknown, unknown][] {
  const members = Object.entries(record);
  const pairs = record.key_value;
  const isPair = (pair: unknown): pair is { key: unknown; value: unknown } =>
    isRecord(pair) && Object.keys(pair).join() === 'key,value';
  const isMap = members.length === 1 && Array.isArray(pairs) && pairs.every(isPair);
  return isMap ? pairs.map(({ key, value }) => [key, value]) : members;
}
