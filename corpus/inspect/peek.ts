// Surveys the start of a source, and writes nothing.
import { createHash } from 'node:crypto';
import type { TokunError } from '../../pipeline/errors.js';
import { BlockReader, joinBlocks, readSpan, type Span } from '../read/blocks.js';
import { PastLimit } from '../read/containers/decompress.js';
import { PACKED_HEAD_BYTES } from '../read/containers/head.js';
import type { Sink } from '../read/containers/unpack.js';
import { recordError } from '../read/document.js';
import type { Source } from '../read/find-files.js';
import type { SurveyRules } from '../read/input.js';
import { sniff } from '../read/sniff.js';
import { Members, type Contents } from '../read/source.js';
import { survey, surveyColumnFile } from '../read/survey.js';

const TEXT_BYTES = 2 ** 24;
/** Of an archive or a stream. */
const MEMORY_BYTES = 2 ** 26;
const MAX_MEMBERS = 2000;

export interface Peek extends Contents {
  /** About how much of the source that is, from 0 to 1. Undefined for a stream that goes on. */
  share: number | undefined;
  /** The input whose end is missing, if there is one. */
  cut?: Contents['inputs'][number];
}

/** Throws where a run's first pass would. */
export async function peek(source: Source, rules: SurveyRules, signal?: AbortSignal): Promise<Peek> {
  if (source.file) {
    return peekAt(
      source.name,
      { path: source.path, offset: 0, bytes: source.file.size, stamp: source.file.stamp },
      rules,
      signal,
    );
  }
  const reader = new BlockReader(source.open!());
  const memory = await reader.take(MEMORY_BYTES).finally(() => reader.close());
  const found = await peekAt(
    source.name,
    { path: source.path, offset: 0, bytes: memory.length, memory },
    rules,
    signal,
  );
  return memory.length < MEMORY_BYTES ? found : { ...found, share: undefined, cut: found.inputs.at(-1) };
}

async function peekAt(name: string, span: Span, rules: SurveyRules, signal?: AbortSignal): Promise<Peek> {
  const names = { name, hint: name };
  const raw = await joinBlocks(readSpan(span, 0, PACKED_HEAD_BYTES));
  const { reading, archive, mayBeTable } = await sniff(names, raw, rules);
  if (archive) {
    const sink = new MemorySink(name);
    const members = new Members(name, span.bytes, sink, rules, () => signal?.throwIfAborted());
    await members.add(names, span, archive, 1).catch((error: unknown) => {
      throw error instanceof PastLimit
        ? recordError({ name, ...reading }, { line: 1, problem: error.message })
        : error;
    });
    const { inputs } = members.contents;
    const cut = inputs.find(({ input }) => sink.isFull && input.offset! + input.bytes === sink.bytes);
    return { ...members.contents, share: members.share, cut };
  }

  // Files of one size that agree at both ends are taken for the same.
  const tail = await joinBlocks(readSpan(span, Math.max(span.bytes - 2 ** 16, 0)));
  const sha256 = createHash('sha256').update(`${span.bytes} `).update(raw).update(tail).digest('hex');
  const { format, compression } = reading;
  const isColumns = (format === 'parquet' || format === 'arrow') && !reading.problem;
  let start = span;
  let found;
  if (isColumns) found = await surveyColumnFile({ ...span, name }, format, sha256, rules);
  else {
    start = { ...span, bytes: Math.min(span.bytes, compression ? PACKED_HEAD_BYTES : TEXT_BYTES) };
    found = await survey({ ...names, ...start }, readSpan(start), rules).catch((error: TokunError) => {
      // In one JSON object, the text may come after gigabytes of other columns.
      if (!mayBeTable || error.code !== 'missing_field' || start.bytes === span.bytes) throw error;
      start = span;
      return survey({ ...names, ...span }, readSpan(span), rules);
    });
  }
  const input = { ...found.reading, ...start, name, sha256, stamp: '' };
  const surveyed = { input, pieces: found.pieces, findings: found.findings };
  const share = start.bytes / span.bytes || 1;
  return { inputs: [surveyed], leftOut: [], share, cut: share < 1 ? surveyed : undefined };
}

/** Holds the first members of an archive. */
class MemorySink implements Sink {
  bytes = 0;
  private members = 0;
  private readonly memory = Buffer.allocUnsafeSlow(MEMORY_BYTES);

  constructor(private readonly path: string) {}

  get isFull(): boolean {
    return this.bytes === MEMORY_BYTES || this.members > MAX_MEMBERS;
  }

  append(block: Buffer): void {
    this.bytes += block.copy(this.memory, this.bytes);
  }

  spanFrom(offset: number): Span {
    this.members++;
    return { path: this.path, offset, bytes: this.bytes - offset, memory: this.memory };
  }
}
