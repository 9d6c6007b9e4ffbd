// What readers yield.
import { fileError } from '../../io/files.js';
import { reasonOf, TokunError } from '../../pipeline/errors.js';

/** A long text comes in parts, so that it is never one string. A part may end inside a surrogate pair. */
export type Text = string | Iterable<string>;

export interface Content {
  text: Text;
  /** As JSON. */
  id?: string;
  /** The fields to keep, as a JSON object. */
  kept?: string;
  /** What it was made of, if the rules ask for that. */
  record?: Record<string, unknown>;
}

/** The text of a value that is a string, in whatever way its format holds strings. */
export type ReadString = (value: unknown) => Text | undefined;

/** For formats whose strings are Texts. */
export const readPlain: ReadString = (value) => {
  if (typeof value === 'string') return value;
  const isParts = typeof value === 'object' && value !== null && Object.hasOwn(value, Symbol.iterator);
  return isParts ? (value as Text) : undefined;
};

/** A text as one string. */
export function wholeText(text: Text): string {
  return typeof text === 'string' ? text : [...text].join('');
}

interface Place {
  /** The line that the record starts on, or its row in Parquet, Arrow and pandas' JSON. From 1. */
  line: number;
  /** About how much of the input it takes. */
  bytes: number;
}

export type Document = Place & Content;
export interface BadRecord extends Place {
  /** Completes a sentence whose subject is the file and line. */
  problem: string;
  /** How many records after it are lost with it, as when a quote is left open. */
  lost?: number;
}
export type Entry = Document | BadRecord;

/** Thrown by a parser or a decompressor. Its message is a BadRecord's problem. */
export class Problem extends Error {}

/** The problem of a record whose end was not found where it should be, so that it may have taken in others. */
export class Runaway extends Problem {}

export const PART_BYTES = 1 << 18;
/** Of a line of ids.jsonl or kept.jsonl. */
export const MAX_ID_BYTES = 2 ** 24;

/** The error that stops a run at a bad record. */
export function recordError(
  { name, format, jsonTable }: { name: string; format: string; jsonTable?: { form: string } },
  { line, problem }: Omit<BadRecord, 'bytes'>,
): TokunError {
  const unit = /^(parquet|arrow|columns|split)$/.test(jsonTable?.form ?? format) ? 'row' : 'line';
  return new TokunError(
    'invalid_record',
    `${JSON.stringify(name)} ${unit} ${line} ${problem}. Mend it and run again, or add \`skipErrors\`.`,
  );
}

/** Whatever a decoder throws is the file's fault. A failure of the disk is not, and must not be skipped. */
export function asProblem(error: unknown, kind: string, name: string): Problem {
  if (error instanceof Problem) return error;
  if (error instanceof TokunError) throw error;
  if ((error as NodeJS.ErrnoException).syscall) throw fileError('read', name, error);
  // These say only where the decoder tripped.
  const reason = error instanceof TypeError || error instanceof RangeError ? '' : ` (${reasonOf(error)})`;
  return new Problem(`is where the ${kind} data is damaged or cut off${reason}`);
}

/** The problem of a record that is over `limit` bytes. */
export function tooLong(limit: number): string {
  return `starts a record of more than ${limit.toLocaleString('en')} bytes, the limit (\`maxRecordBytes\`)`;
}

/** Refuses an id that a shard's reader would. JSON spells a byte in at most six. */
export function checkIdSize(id: Uint8Array | string): void {
  if (id.length > MAX_ID_BYTES / 8) throw new Problem('has an id of over 2 MiB');
}

/** Valid UTF-8 as text. */
export function textOf(bytes: Buffer): Text {
  return bytes.length <= PART_BYTES ? bytes.toString() : { [Symbol.iterator]: () => partsOf(bytes) };
}

/** Rewrites a text part by part. */
export function mapText(text: Text, rewrite: (part: string) => string): Text {
  if (typeof text === 'string') return rewrite(text);
  return {
    *[Symbol.iterator]() {
      for (const part of text) yield rewrite(part);
    },
  };
}

/** Texts one after another, with `separator` between them. */
export function joinTexts(texts: Text[], separator = ''): Text {
  if (texts.length === 1) return texts[0];
  const length = texts.reduce((sum, text) => sum + (typeof text === 'string' ? text.length : Infinity), 0);
  if (length + texts.length * separator.length <= PART_BYTES) return (texts as string[]).join(separator);
  return {
    *[Symbol.iterator]() {
      for (const [i, text] of texts.entries()) {
        if (i > 0) yield separator;
        yield* typeof text === 'string' ? [text] : text;
      }
    },
  };
}

/** No part ends inside a character or a CRLF. */
function* partsOf(bytes: Buffer): Generator<string> {
  for (let start = 0, end; start < bytes.length; start = end) {
    end = Math.min(start + PART_BYTES, bytes.length);
    while ((bytes[end] & 0xc0) === 0x80) end++;
    if (bytes[end - 1] === 0x0d && bytes[end] === 0x0a) end++;
    yield bytes.toString('utf8', start, end);
  }
}
