// What readers yield.
import { TokunError } from '../../pipeline/errors.js';

/** A long text comes in parts, so that it is never one string. A part may end inside a surrogate pair. */
export type Text = string | Iterable<string>;

export interface Content {
  text: Text;
  /** As JSON. */
  id?: string;
}

interface Place {
  /** The line that the record starts on, or its row in Parquet. From 1. */
  line: number;
  /** About how much of the input it takes. */
  bytes: number;
}

export type Document = Place & Content;
/** `problem` completes a sentence whose subject is the file and line. */
export type BadRecord = Place & { problem: string };
export type Entry = Document | BadRecord;

/** Thrown by a parser or a decompressor. Its message is a BadRecord's problem. */
export class Problem extends Error {}

export const PART_BYTES = 1 << 18;
/** Of a line of ids.jsonl. */
export const MAX_ID_BYTES = 2 ** 24;

export function recordError(
  file: string,
  unit: 'line' | 'row',
  { line, problem }: Omit<BadRecord, 'bytes'>,
): TokunError {
  return new TokunError(
    'invalid_record',
    `${JSON.stringify(file)} ${unit} ${line} ${problem}. Mend it and run again, or add --skip-errors.`,
  );
}

export function tooLong(limit: number): string {
  return `starts a record of more than ${limit.toLocaleString('en')} bytes, the limit (--max-record-bytes)`;
}

/** Refuses an id that a shard's reader would. JSON spells a byte in at most six. */
export function checkIdSize(bytes: Uint8Array): void {
  if (bytes.length > MAX_ID_BYTES / 8) throw new Problem('has an id of over 2 MiB');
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

/** No part ends inside a character or a CRLF. */
function* partsOf(bytes: Buffer): Generator<string> {
  for (let start = 0, end; start < bytes.length; start = end) {
    end = Math.min(start + PART_BYTES, bytes.length);
    while ((bytes[end] & 0xc0) === 0x80) end++;
    if (bytes[end - 1] === 0x0d && bytes[end] === 0x0a) end++;
    yield bytes.toString('utf8', start, end);
  }
}
