// Finding a record's text: which fields hold it, and how their values become one document.
import { TokunError } from '../../../pipeline/errors.js';
import { kindOf } from '../../../pipeline/arguments.js';
import { joinTexts, Problem, type Text } from '../document.js';
import { chatText, isTurn } from './chat.js';

export const DEFAULT_FIELD = 'text';
const CHAT_FIELDS = ['messages', 'conversations'];

/** Which fields to read, and how their values become one text. */
export interface Selection {
  fields: string[];
  /** Goes between the values of several fields, and between the items of a list. */
  join: string;
  /** Whether only a string is text, and no list or chat. */
  stringsOnly?: boolean;
}

/** The text of a value that is a string, in whatever way its format holds strings. */
export type ReadString = (value: unknown) => Text | undefined;

/** The index of `wanted`, whatever its case and the spaces around it, or -1. An exact match wins. */
export function findField(names: string[], wanted: string): number {
  const exact = names.indexOf(wanted);
  if (exact >= 0) return exact;
  const plain = (name: string): string => name.trim().normalize().toLowerCase();
  return names.findIndex((name) => plain(name) === plain(wanted));
}

/** The name of a record's id, if it has one. */
export function findId(record: object): string | undefined {
  if (Object.hasOwn(record, 'id')) return 'id';
  for (const name in record) if (/^\s*id\s*$/i.test(name)) return name;
  return undefined;
}

/**
 * The value of `field`, or undefined. `a.b` is the key of that name or, without one, `b` inside `a`. Where `a`
 * is a list of objects, it is the list of their `b`s.
 */
export function lookUp(record: Record<string, unknown>, field: string): unknown {
  if (Object.hasOwn(record, field)) return record[field];
  const names = Object.keys(record);
  for (let end = field.length; end > 0; end = field.lastIndexOf('.', end - 1)) {
    const name = names[findField(names, field.slice(0, end))] as string | undefined;
    if (name === undefined) continue;
    if (end === field.length) return record[name];
    const inside = (value: unknown): unknown =>
      isRecord(value) ? lookUp(value, field.slice(end + 1)) : value === null ? null : undefined;
    const found = Array.isArray(record[name]) ? record[name].flatMap(inside) : inside(record[name]);
    if (![found].flat().includes(undefined)) return found;
  }
  return undefined;
}

/** The `wanted` fields, which `record` must have. Without any: `text`, a chat, or the only field. */
export function chooseFields(
  file: string,
  record: Record<string, unknown>,
  wanted: string[],
  advice = '',
): string[] {
  const fields = wanted.length > 0 ? wanted : [defaultField(record)];
  const missing = fields.find((field) => lookUp(record, field) === undefined);
  if (missing === undefined) return fields;
  const choose = missing.includes(',')
    ? 'To join several, give each as a `field`'
    : 'Choose one with `field`';
  throw new TokunError(
    'missing_field',
    `${JSON.stringify(file)} ${lacks(record, missing)}. ${choose}.${advice}`,
  );
}

/** The field that is read when none is asked for. `record` may lack it. */
export function defaultField(record: Record<string, unknown>): string {
  const names = Object.keys(record).filter((name) => name !== ''); // pandas and R leave row labels unnamed
  if (findField(names, DEFAULT_FIELD) >= 0) return DEFAULT_FIELD;
  if (names.length === 1 && findId(record) === undefined) return names[0];
  return CHAT_FIELDS.find((field) => Array.isArray(lookUp(record, field))) ?? DEFAULT_FIELD;
}

/** The selected fields of a record as one text. Throws a Problem. */
export function recordText(
  record: Record<string, unknown>,
  selection: Selection,
  readString: ReadString,
): Text {
  const { fields, join } = selection;
  if (fields.length === 1) return fieldText(record, fields[0], selection, readString);
  return joinTexts(
    fields.map((field) => fieldText(record, field, selection, readString)),
    join,
  );
}

function fieldText(
  record: Record<string, unknown>,
  field: string,
  { join, stringsOnly }: Selection,
  readString: ReadString,
): Text {
  const value = lookUp(record, field);
  const text = readString(value);
  if (text !== undefined) return text;
  if (value === undefined) throw new Problem(lacks(record, field));
  let kind = kindOf(value);
  if (Array.isArray(value) && !stringsOnly) {
    if (isTurn(value[0])) return chatText(value, join, readString);
    const items = value.map(readString);
    if (items.every((item) => item !== undefined)) return joinTexts(items, join);
    kind = `a list with ${kindOf(value[items.indexOf(undefined)])}`;
  }
  const inner: unknown = Array.isArray(value) ? value[0] : value;
  const part = isRecord(inner) && Object.keys(inner).find((name) => typeof inner[name] === 'string');
  const advice = part ? ` (\`field\` can name a part of it, such as ${quoted(`${field}.${part}`)})` : '';
  throw new Problem(`has ${kind} in field ${JSON.stringify(field)}, not text${advice}`);
}

function lacks(record: object, field: string): string {
  const names = Object.keys(record);
  const shown = names.slice(0, 30).map(quoted);
  const found = names.length === 0 ? 'nor any other' : `only ${shown.join(', ')}`;
  return `has no field ${JSON.stringify(field)}, ${found}${names.length > shown.length ? ' and more' : ''}`;
}

/** A name from a file, for a message. */
export function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 40));
}

/** Whether a value is an object with fields. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}
