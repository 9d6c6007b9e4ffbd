// Checks of what programs pass. They are written out, because this folder has no dependency and short calls
// have no time for a schema. Their messages read like those of io/validate.ts.
import { fieldError, TokunError } from './errors.js';

/** Names a value's type without quoting the value. */
export function kindOf(value: unknown): string {
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

function mustBe(expected: string, value: unknown): string {
  if (value === undefined) return `is missing: it must be ${expected}.`;
  return `must be ${expected}, not ${kindOf(value)}.`;
}

export function wrongType(name: string, expected: string, value: unknown): TokunError {
  return fieldError('invalid_input', name, mustBe(expected, value));
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkText(text: unknown): asserts text is string {
  if (typeof text !== 'string') throw fieldError('invalid_input', 'text', 'must be a string.');
}

export function checkTexts(texts: readonly string[]): readonly string[] {
  if (!Array.isArray(texts)) throw wrongType('texts', 'a list', texts);
  for (let i = 0; i < texts.length; i++) {
    if (typeof texts[i] !== 'string') throw wrongType(`texts[${i}]`, 'a string', texts[i]);
  }
  return texts as string[];
}

/** Checks that `options` is an object, and has no key but the `known` ones. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (!isObject(options)) throw new TokunError('invalid_input', `options ${mustBe('an object', options)}`);
  for (const key in options) {
    if (known.includes(key)) continue;
    throw fieldError('invalid_input', key.slice(0, 64), `is not known here: use ${known.join(', ')}.`);
  }
}

/** Gives the value, or the first of the `choices` if it was left out. */
export function checkChoice<T extends string>(value: unknown, name: string, choices: readonly T[]): T {
  if (value === undefined) return choices[0];
  if (choices.includes(value as T)) return value as T;
  throw fieldError('invalid_input', name, `must be one of ${choices.join(', ')}.`);
}

export function checkBoolean(value: unknown, name: string): void {
  if (typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
}

export function checkWholeNumber(value: unknown, name: string, least: number): asserts value is number {
  if (typeof value !== 'number' || !Number.isFinite(value)) throw wrongType(name, 'a number', value);
  if (!Number.isSafeInteger(value)) throw fieldError('invalid_input', name, 'must be a whole number.');
  if (value < least) throw fieldError('invalid_input', name, `must be at least ${least}.`);
}
