// A piece of a file, as documents and bad records.
import { isUtf8 } from 'node:buffer';
import { BLOCK_BYTES, readInSteps, readSpan, sliceBlocks, type ByteStream, type Span } from './blocks.js';
import { Allowance, decompress } from './containers/decompress.js';
import { Problem, Runaway, type Entry } from './document.js';
import { editionOf } from './editions.js';
import { toUtf8 } from './encodings/transcode.js';
import { readFrames, type Frame, type Syntax } from './formats/frames.js';
import type { OpenText } from './formats/json-forms.js';
import { openJsonTable } from './formats/json-table.js';
import { selectionOf, syntaxOf, type Input, type Cut, type Reading, type ReadRules } from './input.js';

/** Yields them a block at a time. */
export async function* readPiece(input: Input, piece: Cut, rules: ReadRules): AsyncIterable<Entry[]> {
  const maxBytes = rules.maxRecordBytes;
  if (input.problem) {
    yield [{ line: 1, bytes: piece.bytes, problem: input.problem }];
  } else if (input.format === 'parquet' || input.format === 'arrow') {
    yield* (await import('./formats/columns.js')).readColumns(input, piece, rules);
  } else if (input.jsonTable) {
    const { frames, syntax } = openTable(input, input, rules);
    yield* parseFrames(frames, syntax, input.encoding);
  } else {
    const blocks = textOfPiece(input, piece, rules);
    const syntax = syntaxOf(input, rules);
    const extent = { line: piece.line, maxBytes, toEnd: piece.count === undefined };
    yield* parseFrames(readFrames(blocks, syntax, extent), syntax, input.encoding);
  }
}

/** The rows of a file whose reading has a `jsonTable`. */
export function openTable(span: Span, reading: Reading, rules: ReadRules): ReturnType<typeof openJsonTable> {
  const open = textOpener(span, reading, rules);
  return openJsonTable(reading.jsonTable!, open, selectionOf(reading, rules), rules.maxRecordBytes);
}

/** A file as UTF-8, from its byte `seek`. Throws a Problem where compressed data is bad. */
export function readText(
  span: Span,
  { compression, encoding }: Reading,
  rules: ReadRules,
  seek = 0,
): ByteStream {
  const bytes = decompress(readSpan(span, seek), compression);
  const isLimited = compression && editionOf(rules).limitsExpansion;
  return toUtf8(isLimited ? new Allowance(span.bytes, rules.maxExpansion).meter(bytes) : bytes, encoding);
}

/** Opens ranges of a file's UTF-8. Only a file that is stored that way can be entered in the middle. */
export function textOpener(span: Span, reading: Reading, rules: ReadRules): OpenText {
  return (skip, count) => {
    if (isStoredAsRead(reading)) return toUtf8(readSpan(span, skip, skip + (count ?? Infinity)), 'utf-8');
    return sliceBlocks(readText(span, reading, rules), skip, count);
  };
}

function textOfPiece(input: Input, { seek, skip, count }: Cut, rules: ReadRules): ByteStream {
  if (isStoredAsRead(input)) return textOpener(input, input, rules)(seek + skip, count);
  if (count === undefined) return sliceBlocks(readText(input, input, rules, seek), skip);
  // Only a file that is not compressed is cut into pieces.
  const step = BLOCK_BYTES * Math.ceil(count / 8 / BLOCK_BYTES);
  return sliceBlocks(toUtf8(readInSteps(input, seek, step), input.encoding), skip, count);
}

function isStoredAsRead({ compression, encoding }: Reading): boolean {
  return !compression && encoding === 'utf-8';
}

/** `encoding` is what the file was in, for messages. */
async function* parseFrames(
  blocks: AsyncIterable<Frame[]>,
  syntax: Syntax,
  encoding: string,
): AsyncIterable<Entry[]> {
  for await (const frames of blocks) {
    const entries: Entry[] = [];
    for (const frame of frames) {
      const { line } = frame;
      if ('problem' in frame) {
        entries.push({ line, bytes: 0, problem: frame.problem, lost: frame.lost });
        continue;
      }
      const bytes = frame.bytes.length;
      try {
        if (!isUtf8(frame.bytes)) {
          throw new Problem(`is not valid ${encoding.toUpperCase()} (\`encoding\` names another encoding)`);
        }
        const content = syntax.parse(frame.bytes, frame.last);
        if (content) entries.push({ line, bytes, ...content });
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        const records = error instanceof Runaway ? (syntax.countRecords?.(frame.bytes) ?? 1) : 1;
        entries.push({ line, bytes, problem: error.message, lost: Math.max(records - 1, 0) });
      }
    }
    yield entries;
  }
}
