// Parquet's values as JSON ids, with every digit. hyparquet would round decimals and times, and so merge ids.
import { isUtf8 } from 'node:buffer';
import type { SchemaElement } from 'hyparquet';
import { bytesOf } from '../../pipeline/dtypes.js';
import { checkIdSize } from './document.js';

export const TIME_PARSERS = {
  timestampFromMicroseconds: (micros: bigint): string => isoTime(micros, 3),
  timestampFromNanoseconds: (nanos: bigint): string => isoTime(nanos, 6),
};

/** The column as it is stored, if it holds decimals: whole numbers that `idJson` scales. */
export function unscaled(element: SchemaElement): SchemaElement {
  return isDecimal(element) ? { ...element, converted_type: undefined, logical_type: undefined } : element;
}

export function idJson(id: unknown, element: SchemaElement): string | undefined {
  if (id === null || id === undefined || Number.isNaN(id)) return undefined;
  if (id instanceof Uint8Array) checkIdSize(id);
  if (isDecimal(element)) return decimalJson(id as Uint8Array | number | bigint, element.scale ?? 0);
  if (typeof id === 'bigint') return String(id);
  if (!(id instanceof Uint8Array)) return JSON.stringify(id);
  return JSON.stringify(bytesOf(id).toString(isUtf8(id) ? 'utf8' : 'hex'));
}

function isDecimal({ converted_type, scale = 0 }: SchemaElement): boolean {
  return converted_type === 'DECIMAL' && scale >= 0 && scale <= 1000;
}

function decimalJson(stored: Uint8Array | number | bigint, scale: number): string {
  const whole =
    stored instanceof Uint8Array
      ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${bytesOf(stored).toString('hex')}`))
      : BigInt(stored);
  const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0');
  const point = digits.length - scale;
  return `${whole < 0n ? '-' : ''}${digits.slice(0, point)}${scale > 0 ? '.' : ''}${digits.slice(point)}`;
}

/** `digits` is how many `time` has past the millisecond. */
function isoTime(time: bigint, digits: number): string {
  const unit = 10n ** BigInt(digits);
  const rest = ((time % unit) + unit) % unit;
  const iso = new Date(Number((time - rest) / unit)).toISOString();
  return `${iso.slice(0, -1)}${String(rest).padStart(digits, '0')}Z`;
}
