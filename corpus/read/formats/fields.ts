// Finding fields in a record, and choosing those that hold its text.
import { TokunError } from '../../../pipeline/errors.js';
import { isRecord } from './json-values.js';

export const DEFAULT_FIELD = 'text';
export const CHAT_FIELDS = ['messages', 'conversations'];
export const DEFAULT_FIELDS = [DEFAULT_FIELD, ...CHAT_FIELDS];
/** Fields that, beside a chat, are likely to be a part of it. */
export const BESIDE_CHATS = (
  'tools functions instruction instructions system_message system_instruction context documents prompt ' +
  'chosen rejected response completion answer output reasoning thinking'
).split(' ');

/** The index of `wanted`, whatever its case and the spaces around it, or -1. An exact match wins. */
export function findField(names: string[], wanted: string): number {
  const exact = names.indexOf(wanted);
  if (exact >= 0) return exact;
  const plain = (name: string): string => name.trim().normalize().toLowerCase();
  return names.findIndex((name) => plain(name) === plain(wanted));
}

/** Whether `field` is the key `name`, or reaches into it. */
export function startsAt(field: string, name: string): boolean {
  const start = field[name.length] === '.' ? field.slice(0, name.length) : field;
  return findField([name], start) === 0;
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
    const inside = (value: unknown): unknown => {
      if (value === null) return null;
      return isRecord(value) ? lookUp(value, field.slice(end + 1)) : undefined;
    };
    const found = Array.isArray(record[name]) ? record[name].flatMap(inside) : inside(record[name]);
    if (![found].flat().includes(undefined)) return found;
  }
  return undefined;
}

/** The `wanted` fields, of which `record` must have one. Without any: `text`, a chat, or the only field. */
export function chooseFields(
  file: string,
  record: Record<string, unknown>,
  wanted: string[],
  advice = '',
): string[] {
  const fields = wanted.length > 0 ? wanted : [defaultField(record)];
  if (fields.some((field) => lookUp(record, field) !== undefined)) return fields;
  const [missing] = fields;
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
  const isList = (value: unknown): boolean =>
    Array.isArray(value) || (typeof value === 'string' && /^\s*\[/.test(value));
  return CHAT_FIELDS.find((field) => isList(lookUp(record, field))) ?? DEFAULT_FIELD;
}

/** Completes a sentence whose subject is the record. */
export function lacks(record: object, field: string): string {
  const names = Object.keys(record);
  const shown = names.slice(0, 30).map(quoted);
  const found = names.length === 0 ? 'nor any other' : `only ${shown.join(', ')}`;
  return `has no field ${JSON.stringify(field)}, ${found}${names.length > shown.length ? ' and more' : ''}`;
}

/** A name from a file, for a message. */
export function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 40));
}
