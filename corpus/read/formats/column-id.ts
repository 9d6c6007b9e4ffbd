// The values of a Parquet or Arrow column as JSON ids, with every digit. Rounded decimals and times would merge ids.
import { isUtf8 } from 'node:buffer';
import { bytesOf } from '../../../io/bytes.js';
import { checkIdSize } from '../document.js';
import type { ColumnFile } from './column-file.js';
import { isRecord } from './fields.js';

/** The columns that a part of a file's sample is made of. */
export function columnsIn(sample: unknown): number[] {
  return typeof sample === 'object' ? Object.values(sample!).flatMap(columnsIn) : [Number(sample)];
}

/** A row's id, which may be a struct or a list. `sample` is the same field of the file's sample. */
export function idJson(id: unknown, sample: unknown, file: ColumnFile): string | undefined {
  if (typeof sample !== 'object') return scalarJson(id, file.scaleOf(Number(sample)));
  const inner = (value: unknown, key: string | number): string =>
    idJson(value, (sample as Record<string, unknown>)[key], file) ?? 'null';
  if (!Array.isArray(id) && !isRecord(id)) return undefined;
  const json = Array.isArray(id)
    ? `[${id.map((item) => inner(item, 0)).join()}]`
    : `{${Object.entries(id)
        .map(([key, value]) => `${JSON.stringify(key)}:${inner(value, key)}`)
        .join()}}`;
  checkIdSize(Buffer.from(json));
  return json;
}

/** `scale` is given for a decimal, whose value is then a whole number or its big-endian bytes. */
function scalarJson(id: unknown, scale?: number): string | undefined {
  if (id === null || id === undefined || Number.isNaN(id)) return undefined;
  if (id instanceof Uint8Array) checkIdSize(id);
  if (scale !== undefined) return decimalJson(id as Uint8Array | number | bigint, scale);
  if (typeof id === 'bigint') return String(id);
  if (!(id instanceof Uint8Array)) return JSON.stringify(id);
  return JSON.stringify(bytesOf(id).toString(isUtf8(id) ? 'utf8' : 'hex'));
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

/** A time since 1970 in ISO 8601. `digits` is how many it has past the millisecond. */
export function isoTime(time: bigint, digits: number): string {
  const unit = 10n ** BigInt(digits);
  const rest = ((time % unit) + unit) % unit;
  const iso = new Date(Number((time - rest) / unit)).toISOString();
  return `${iso.slice(0, -1)}${digits > 0 ? String(rest).padStart(digits, '0') : ''}Z`;
}
