// A piece of a file, as documents and bad records.
import { isUtf8 } from 'node:buffer';
import type { ReadOptions } from '../options.js';
import { readBlocks, sliceBlocks, type Blocks } from './blocks.js';
import { decompress } from './decompress.js';
import { Problem, type Entry } from './document.js';
import { readFrames } from './frames.js';
import { syntaxOf, type Input, type Piece, type Reading } from './input.js';
import { toUtf8 } from './transcode.js';

/** Yields them a block at a time. */
export async function* readPiece(input: Input, piece: Piece, options: ReadOptions): AsyncIterable<Entry[]> {
  if (input.problem) {
    yield [{ line: 1, bytes: piece.bytes, problem: input.problem }];
  } else if (input.format === 'parquet') {
    const { readParquet } = await import('./parquet.js');
    yield* readParquet(input, piece, options.maxRecordBytes);
  } else {
    const text = toUtf8(decompress(readBlocks(input.path, piece.seek), input.compression), input.encoding);
    const blocks = sliceBlocks(text, piece.skip, piece.count);
    yield* parseBlocks(blocks, input, options, { line: piece.line, toEnd: piece.count === undefined });
  }
}

export async function* parseBlocks(
  blocks: Blocks,
  reading: Reading,
  options: ReadOptions,
  extent: { line: number; toEnd: boolean },
): AsyncIterable<Entry[]> {
  const syntax = syntaxOf(reading, options);
  for await (const frames of readFrames(blocks, syntax.scanner(), {
    ...extent,
    maxBytes: options.maxRecordBytes,
  })) {
    const entries: Entry[] = [];
    for (const frame of frames) {
      const { line } = frame;
      if ('problem' in frame) {
        entries.push({ line, bytes: 0, problem: frame.problem });
        continue;
      }
      const bytes = frame.bytes.length;
      try {
        if (!isUtf8(frame.bytes)) {
          throw new Problem(
            `is not valid ${reading.encoding.toUpperCase()} (--encoding names another encoding)`,
          );
        }
        const content = syntax.parse(frame.bytes, frame.last);
        if (content) entries.push({ line, bytes, text: content.text, id: content.id });
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        entries.push({ line, bytes, problem: error.message });
      }
    }
    yield entries;
  }
}
