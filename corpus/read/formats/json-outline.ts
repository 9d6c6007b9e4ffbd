// The members of a file that is one JSON object, which may be gigabytes: where each is, and how it starts.
import type { ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { BACKSLASH, countLines, isSpace, QUOTE } from './frames.js';
import { JsonRecord } from './json-record.js';
import {
  CLOSE_LIST,
  CLOSE_OBJECT,
  COMMA,
  itemsIn,
  OPEN_LIST,
  OPEN_OBJECT,
  splitMember,
} from './json-scan.js';

const KINDS: Partial<Record<number, JsonMember['kind']>> = { [OPEN_LIST]: 'list', [OPEN_OBJECT]: 'object' };
const MAX_MEMBERS = 10_000;
/** How much of each member is looked at, and how much of them all is kept. */
const SAMPLE_BYTES = 2 ** 20;
const MAX_KEPT_BYTES = 2 ** 24;

export interface JsonMember {
  key: string;
  kind: 'list' | 'object' | 'other';
  /** Its items, from just after the opening bracket to just after the closing one, and the line that they start on. */
  skip: number;
  count: number;
  line: number;
  /** How many items it has, if it has any. */
  items: number;
  /** The first item, and in an object its key. The value is undefined if it is long or not valid. */
  first?: { key?: string; isObject: boolean; value: unknown };
}

export interface Outline {
  members: JsonMember[];
  /** False if the file ends before the object does. */
  isWhole: boolean;
}

/** Undefined if anything follows the object, as in JSON lines, or if it is not one. */
export async function outlineOf(blocks: ByteStream): Promise<Outline | undefined> {
  const members: (JsonMember | undefined)[] = [];
  let depth = 0;
  let inString = false;
  let escaped = false;
  let closed = false;
  let offset = 0;
  let line = 1;
  let kept = 0;
  let open = { offset, line, items: 1, size: 0, parts: [] as Buffer[] };
  const add = (part: Buffer): void => {
    if (open.size < SAMPLE_BYTES) open.parts.push(part);
    open.size += part.length;
    offset += part.length;
    line += countLines(part);
  };
  const finish = (): void => {
    const sample = Buffer.concat(
      open.parts,
      Math.min(open.size, kept < MAX_KEPT_BYTES ? SAMPLE_BYTES : 4096),
    );
    const described = describe(sample, open);
    members.push(described?.member);
    kept += described?.kept ?? 0;
  };

  try {
    for await (const block of blocks) {
      let start = 0;
      for (let at = 0; at < block.length; at++) {
        const byte = block[at];
        if (inString) {
          inString = escaped || byte !== QUOTE;
          escaped = !escaped && byte === BACKSLASH;
        } else if (closed) {
          if (!isSpace(byte)) return undefined;
        } else if (byte === QUOTE) inString = true;
        else {
          if (byte === COMMA && depth === 2) open.items++;
          const opens = (byte === OPEN_LIST || byte === OPEN_OBJECT) && ++depth === 1;
          closed = (byte === CLOSE_LIST || byte === CLOSE_OBJECT) && --depth === 0;
          if (!opens && !closed && (byte !== COMMA || depth !== 1)) continue;
          add(block.subarray(start, at));
          if (!opens) finish();
          if (members.length > MAX_MEMBERS) return undefined;
          start = at + 1;
          open = { offset: ++offset, line, items: 1, size: 0, parts: [] };
        }
      }
      add(block.subarray(start));
    }
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    closed = false; // reading the records will meet the same damage
  }
  if (!closed) finish();
  if (!closed && members.at(-1) === undefined) members.pop();
  return members.every((member) => member !== undefined) ? { members, isWhole: closed } : undefined;
}

function describe(
  sample: Buffer,
  { offset, line, items, size }: { offset: number; line: number; items: number; size: number },
): { member: JsonMember; kept: number } | undefined {
  const { key, value } = splitMember(sample) ?? {};
  if (key === undefined || !value) return undefined;
  const kind = KINDS[value[0]] ?? 'other';
  const before = sample.length - value.length + 1;
  const place = {
    skip: offset + before,
    count: Math.max(size - before, 0),
    line: line + countLines(sample.subarray(0, before)),
  };
  const [item] = kind === 'other' ? [] : itemsIn(value);
  const inner = item && (kind === 'object' ? splitMember(item) : { key: undefined, value: item });
  const first = inner && {
    key: inner.key,
    isObject: inner.value[0] === OPEN_OBJECT,
    value: tryParse(inner.value),
  };
  return { member: { key, kind, ...place, items, first }, kept: item?.length ?? 0 };
}

function tryParse(json: Buffer): unknown {
  try {
    return new JsonRecord(json).value;
  } catch (error) {
    if (error instanceof Problem) return undefined;
    throw error;
  }
}
