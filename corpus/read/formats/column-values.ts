// The values of Parquet and Arrow whose type says more than their bytes do.
import { isUtf8 } from 'node:buffer';
import { bytesOf } from '../../../io/bytes.js';
import { Problem } from '../document.js';
import type { ColumnType } from './column-file.js';
import { parseNested } from './json-record.js';
import { ExactNumber, isRecord } from './json-values.js';

/** The columns that a part of a file's sample is made of. */
export function columnsIn(sample: unknown): number[] {
  if (sample === undefined) return [];
  return typeof sample === 'object' ? Object.values(sample!).flatMap(columnsIn) : [Number(sample)];
}

/** A value with its decimals exact and its JSON parsed. `sample` is the same part of the file's sample. */
export function decodeValue(
  value: unknown,
  sample: unknown,
  typeOf: (column: number) => ColumnType,
): unknown {
  if (value === null || value === undefined) return value;
  if (Array.isArray(value) && Array.isArray(sample)) {
    return value.map((item) => decodeValue(item, sample[0], typeOf));
  }
  if (isRecord(value) && isRecord(sample)) {
    const members = Object.entries(value).map(([key, part]) => [key, decodeValue(part, sample[key], typeOf)]);
    return Object.fromEntries(members);
  }
  const { scale, isJson } = typeOf(Number(sample));
  if (scale !== undefined) return decimalOf(value as Uint8Array | number | bigint, scale);
  if (!isJson) return value;
  if (!isUtf8(value as Uint8Array)) throw new Problem('is not valid UTF-8');
  return parseNested(bytesOf(value as Uint8Array).toString());
}

/** A decimal is stored as a whole number, or as its big-endian bytes. */
function decimalOf(stored: Uint8Array | number | bigint, scale: number): ExactNumber {
  const whole =
    stored instanceof Uint8Array
      ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${bytesOf(stored).toString('hex')}`))
      : BigInt(stored);
  const sign = whole < 0n ? '-' : '';
  const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0');
  const point = digits.length - scale;
  return new ExactNumber(`${sign}${digits.slice(0, point)}${scale > 0 ? '.' : ''}${digits.slice(point)}`);
}

/** A time since 1970 in ISO 8601. `digits` is how many it has past the millisecond. */
export function isoTime(time: bigint, digits: number): string {
  const unit = 10n ** BigInt(digits);
  const rest = ((time % unit) + unit) % unit;
  const iso = new Date(Number((time - rest) / unit)).toISOString();
  return `${iso.slice(0, -1)}${digits > 0 ? String(rest).padStart(digits, '0') : ''}Z`;
}
