// Cuts UTF-8 into records. A format says where each ends. Sizes, offsets and lines are kept here.
import type { Blocks } from './blocks.js';
import { Problem, tooLong, type Content } from './document.js';

export const [LF, CR, SPACE, TAB, QUOTE] = Buffer.from('\n\r \t"');

/**
 * Returns the index just past the end of the record under way, or -1 if it goes on in the next block.
 * It must be in its first state after each end, so that reading can start at any record.
 */
export type FindEnd = (block: Buffer, from: number) => number;

export interface Syntax {
  scanner(): FindEnd;
  /** Takes valid UTF-8, and gives nothing for a blank. `last` is what follows the last end. Throws a Problem. */
  parse(bytes: Buffer, last: boolean): Content | undefined;
}

export type Frame = { offset: number; line: number } & (
  { bytes: Buffer; last: boolean } | { problem: string }
);

export interface FrameOptions {
  /** The number of the first line. */
  line: number;
  maxBytes: number;
  /** False if `blocks` stops at the end of a record, short of the end of the file. */
  toEnd: boolean;
}

/** Yields the frames that end in each block. An oversized one is reported as soon as it passes the limit. */
export async function* readFrames(
  blocks: Blocks,
  findEnd: FindEnd,
  { line, maxBytes, toEnd }: FrameOptions,
): AsyncGenerator<Frame[]> {
  let [offset, size, lines] = [0, 0, 0];
  let parts: Buffer[] = [];
  let frames: Frame[] = [];
  const add = (part: Buffer): void => {
    const fitted = size <= maxBytes;
    size += part.length;
    lines += countLines(part);
    if (size <= maxBytes) return void parts.push(part);
    if (fitted) frames.push({ offset, line, problem: tooLong(maxBytes) });
    parts = [];
  };
  const finish = (last: boolean): void => {
    if (size <= maxBytes) {
      frames.push({ offset, line, bytes: parts.length === 1 ? parts[0] : Buffer.concat(parts), last });
    }
    [offset, line, size, lines, parts] = [offset + size, line + lines, 0, 0, []];
  };

  try {
    for await (const block of blocks) {
      let start = 0;
      for (let end; (end = findEnd(block, start)) >= 0; start = end) {
        add(block.subarray(start, end));
        finish(false);
      }
      if (start < block.length) add(block.subarray(start));
      if (frames.length > 0) yield frames;
      frames = [];
    }
    if (toEnd) finish(true);
    else if (size > 0) throw new Problem('is not where a record ended when the run was planned');
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    frames.push({ offset, line: line + lines, problem: error.message });
  }
  yield frames;
}

/** Only LF, CRLF and CR end a line. */
export function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = -1; (at = bytes.indexOf(LF, at + 1)) >= 0;) count++;
  for (let at = -1; (at = bytes.indexOf(CR, at + 1)) >= 0;) if (bytes[at + 1] !== LF) count++;
  return count;
}

/** Given the index of a CR or an LF. */
export function pastLineEnd(bytes: Buffer, at: number): number {
  return bytes[at] === CR && bytes[at + 1] === LF ? at + 2 : at + 1;
}

export function withoutLineEnd(bytes: Buffer): Buffer {
  let end = bytes.length;
  if (bytes[end - 1] === LF) end--;
  if (bytes[end - 1] === CR) end--;
  return bytes.subarray(0, end);
}

export function isSpace(byte: number): boolean {
  return byte === SPACE || byte === LF || byte === CR || byte === TAB;
}
