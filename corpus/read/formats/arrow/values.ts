// Arrow's values, from their buffers, a few rows at a time. Strings stay bytes, to be checked one by one.
import type { DataType } from '@uwdata/flechette';
import type { ColumnType } from '../column-file.js';
import { isoTime } from '../column-values.js';
import { STRINGS, TYPE, VIEWS, type Batch, type Node } from './batch.js';

/** Gives the next `count` values of a field. */
export type Values = (count: number) => Promise<unknown[]>;

export interface Context {
  batch: Batch;
  wanted(column: number): boolean;
  dictionaryOf(id: number, type: DataType): Promise<unknown[]>;
}

const LISTS: number[] = [TYPE.list, TYPE.largeList, TYPE.fixedList];
const MAX_VALUES = 2 ** 24;
/** A view holds a string of up to 12 bytes itself, and says where a longer one is. */
const VIEW_BYTES = 16;
const MAX_INLINE_BYTES = 12;

/** A value in the shape of the field, as ColumnFile's `sample` has it. */
export function sampleOf({ number, type, children }: Node): unknown {
  if (type.typeId === TYPE.struct) {
    return Object.fromEntries(children.map((child) => [child.name, sampleOf(child)]));
  }
  if (LISTS.includes(type.typeId)) return [sampleOf(children[0])];
  if (type.typeId === TYPE.map) return { key_value: [sampleOf(children[0])] }; // as in Parquet
  const { typeId } = type.typeId === TYPE.dictionary ? type.dictionary : type;
  return [...STRINGS, ...VIEWS, TYPE.null].includes(typeId) ? String(number) : number;
}

/** Of a leaf of the schema. */
export function typeOf({ type: stored, isJson }: Node): ColumnType {
  const type = stored.typeId === TYPE.dictionary ? stored.dictionary : stored;
  const isDecimal = type.typeId === TYPE.decimal && type.scale >= 0 && type.scale <= 1000;
  const isString = [...STRINGS, ...VIEWS].includes(type.typeId);
  const isKnown = isString || type.typeId === TYPE.null || type.typeId === TYPE.bool || scalarOf(type);
  return { scale: isDecimal ? type.scale : undefined, isJson: isString && isJson, isUnknown: !isKnown };
}

/** The bits of one of a node's buffers, in order. */
function openBits(node: Node, batch: Batch, buffer: number): (count: number) => Promise<boolean[]> {
  const take = batch.open(node, buffer);
  let bits: Buffer = Buffer.alloc(0);
  let at = 0;
  return async (count) => {
    const more = await take(Math.max(Math.ceil((at + count) / 8) - bits.length, 0));
    bits = Buffer.concat([bits.subarray(at >> 3), more]);
    const first = at & 7;
    at = first + count;
    return Array.from({ length: count }, (_, i) => ((bits[(first + i) >> 3] >> ((first + i) & 7)) & 1) === 1);
  };
}

/** Undefined if no column in it is wanted. */
export function openValues(node: Node, context: Context): Values | undefined {
  const read = openType(node, context);
  if (!read) return undefined;
  const hasBits = node.type.typeId !== TYPE.null && context.batch.hasNulls(node);
  const readValid = hasBits ? openBits(node, context.batch, 0) : undefined;
  return async (count) => {
    if (!(count >= 0 && count <= MAX_VALUES)) throw new Error("a list's length is wrong");
    const stored = await read(count);
    const valid = await readValid?.(count);
    const values = valid ? stored.map((value, i) => (valid[i] ? value : null)) : stored;
    if (values.includes(undefined)) throw new Error('a value is not in its buffer');
    return values;
  };
}

/** Its values are undefined where they point to nothing, as a null's may. */
function openType(node: Node, context: Context): Values | undefined {
  const { type } = node;
  const { batch } = context;
  if (type.typeId === TYPE.struct) return openStruct(node, context);
  if (LISTS.includes(type.typeId)) return openList(node, context);
  if (type.typeId === TYPE.map) {
    const lists = openList(node, context);
    return lists && (async (count) => (await lists(count)).map((pairs) => ({ key_value: pairs })));
  }
  if (!context.wanted(node.number)) return undefined;
  if (type.typeId === TYPE.bool) return openBits(node, batch, 1);
  if (STRINGS.includes(type.typeId)) return openStrings(node, batch);
  if (VIEWS.includes(type.typeId)) return openViews(node, batch);
  if (type.typeId !== TYPE.dictionary) return openScalars(node, batch);
  const indices = openScalars({ ...node, type: type.indices }, batch);
  return async (count) => {
    const dictionary = await context.dictionaryOf(type.id, type.dictionary);
    return (await indices(count)).map((index) => dictionary[Number(index)]);
  };
}

function openStruct({ children }: Node, context: Context): Values | undefined {
  const fields = children.flatMap((child) => {
    const read = child.name === '__proto__' ? undefined : openValues(child, context);
    return read ? [{ name: child.name, read }] : [];
  });
  if (fields.length === 0) return undefined;
  return async (count) => {
    const records = Array.from({ length: count }, (): Record<string, unknown> => ({}));
    for (const { name, read } of fields) {
      (await read(count)).forEach((value, i) => (records[i][name] = value));
    }
    return records;
  };
}

function openList(node: Node, context: Context): Values | undefined {
  const items = openValues(node.children[0], context);
  if (!items) return undefined;
  const offsets = openOffsets(node, context.batch);
  return async (count) => {
    const { skip, ends } = await offsets(count);
    if (skip !== 0) await items(skip);
    const all = await items(ends.at(-1) ?? 0);
    return ends.map((end, i) => all.slice(ends[i - 1], end));
  };
}

function openStrings(node: Node, batch: Batch): Values {
  const offsets = openOffsets(node, batch);
  const take = batch.open(node, 2);
  return async (count) => {
    const { skip, ends } = await offsets(count);
    const all = await take(ends.at(-1) ?? 0, skip);
    return ends.map((end, i) => all.subarray(ends[i - 1], end));
  };
}

/** Where each of the next values ends, from the start of the first. The very first may start after `skip`. */
function openOffsets(node: Node, batch: Batch): (count: number) => Promise<{ skip: number; ends: number[] }> {
  const { type } = node;
  if (type.typeId === TYPE.fixedList) {
    return async (count) => ({
      skip: 0,
      ends: Array.from({ length: count }, (_, i) => (i + 1) * type.stride),
    });
  }
  const wide = 'offsets' in type && type.offsets.BYTES_PER_ELEMENT === 8;
  const read = openScalars({ ...node, type: signedInt(wide ? 64 : 32) }, batch);
  let last: number | undefined;
  return async (count) => {
    if (count === 0) return { skip: 0, ends: [] };
    const skip = last === undefined ? Number((await read(1))[0]) : 0;
    const start = last ?? skip;
    const ends = (await read(count)).map((offset) => Number(offset) - start);
    if (ends.some((end, i) => end < (ends[i - 1] ?? 0))) throw new Error('its offsets are wrong');
    last = start + ends[count - 1];
    return { skip, ends };
  };
}

function openViews(node: Node, batch: Batch): Values {
  const take = batch.open(node, 1);
  return async (count) => {
    const views = await take(count * VIEW_BYTES);
    const values = [];
    for (let at = 0; at < views.length; at += VIEW_BYTES) {
      const [length, buffer, offset] = [0, 8, 12].map((field) => views.readUInt32LE(at + field));
      const isInline = length <= MAX_INLINE_BYTES;
      values.push(
        isInline
          ? views.subarray(at + 4, at + 4 + length)
          : await batch.readAt(node, 2 + buffer, offset, length),
      );
    }
    return values;
  };
}

/** Numbers, times and bytes of one size. The values of any other type are null. */
function openScalars(node: Node, batch: Batch): Values {
  const [width, convert] = scalarOf(node.type) ?? [];
  if (width === undefined || !convert) return async (count) => new Array<null>(count).fill(null);
  const take = batch.open(node, 1);
  return async (count) => {
    const bytes = await take(count * width);
    return Array.from({ length: count }, (_, i) => convert(bytes, i * width));
  };
}

function scalarOf(
  type: DataType,
): [width: number, convert: (bytes: Buffer, at: number) => unknown] | undefined {
  switch (type.typeId) {
    case TYPE.int: {
      const width = type.bitWidth / 8;
      if (width === 8) {
        return [8, (bytes, at) => (type.signed ? bytes.readBigInt64LE(at) : bytes.readBigUInt64LE(at))];
      }
      return [width, (bytes, at) => (type.signed ? bytes.readIntLE(at, width) : bytes.readUIntLE(at, width))];
    }
    case TYPE.float:
      if (type.precision === 0) return undefined;
      return type.precision === 1
        ? [4, (bytes, at) => bytes.readFloatLE(at)]
        : [8, (bytes, at) => bytes.readDoubleLE(at)];
    case TYPE.decimal:
      return [
        type.bitWidth / 8,
        (bytes, at) => Buffer.from(bytes.subarray(at, at + type.bitWidth / 8)).reverse(),
      ];
    case TYPE.fixedBinary:
      return [type.stride, (bytes, at) => bytes.subarray(at, at + type.stride)];
    case TYPE.date:
      if (type.unit === 0) return [4, (bytes, at) => new Date(bytes.readInt32LE(at) * 86_400_000)];
      return [8, (bytes, at) => new Date(Number(bytes.readBigInt64LE(at)))];
    case TYPE.timestamp: // in seconds, or in their thousandths, millionths or billionths
      if (type.unit === 0) return [8, (bytes, at) => isoTime(bytes.readBigInt64LE(at) * 1000n, 0)];
      return [8, (bytes, at) => isoTime(bytes.readBigInt64LE(at), 3 * (type.unit - 1))];
    case TYPE.time: // a count of its unit, as from Parquet
      return scalarOf(signedInt(type.bitWidth));
    case TYPE.duration:
      return scalarOf(signedInt(64));
    default:
      return undefined;
  }
}

function signedInt(bitWidth: number): DataType {
  return { typeId: TYPE.int, bitWidth, signed: true } as DataType;
}
