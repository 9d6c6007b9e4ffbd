// NDJSON in, NDJSON out, a few hundred tokens at a time.
import type { Tokun } from '../../index.js';
import { borrow, giveBack } from '../../io/buffer-pool.js';
import { decodeText } from '../../io/charset.js';
import { DIM } from '../../pipeline/dtypes.js';
import { TokunError } from '../../pipeline/errors.js';
import { kindOf } from '../../pipeline/arguments.js';
import { validate } from '../../io/validate.js';
import { takeTurn } from '../pacing.js';
import { chunksOf } from '../wire/chunks.js';
import { errorBody } from '../error-reply.js';
import { parseJson } from '../wire/json.js';
import {
  bodyTooLarge,
  measureTexts,
  textBodyBytes,
  textJsonBudget,
  type RequestLimits,
} from '../wire/limits.js';
import { splitLines } from './lines.js';
import { embeddedJson, rowsOf, type Pieces, type Rows } from '../wire/replies.js';
import { streamLine, type EmbedFormat } from '../wire/schemas.js';

/** A group of lines is embedded once it reaches any of these. */
export const GROUP = { tokens: 1024, lines: 256, bytes: 256 * 1024 };

const streamLineId = streamLine.pick({ id: true });

export interface StreamOptions {
  tokun: Tokun;
  limits: RequestLimits;
  format: EmbedFormat;
  signal: AbortSignal;
}

interface Item {
  label: { index: number; line: number; id?: string | number | null };
  text: string;
  tokens: number;
  error?: TokunError;
}

/** One item for each line that is not blank, then a last line with the totals. */
export async function* embedLines(
  blocks: AsyncIterable<Buffer>,
  options: StreamOptions,
): AsyncIterable<Buffer> {
  const { tokun, format, signal } = options;
  const totals = { items: 0, errors: 0, tokens: 0 };
  function* write(group: Item[], documents: Rows[]): Pieces {
    for (const [i, { label, error, tokens }] of group.entries()) {
      totals.items++;
      if (error) totals.errors++;
      else totals.tokens += tokens;
      yield* error
        ? [JSON.stringify({ ...label, ...errorBody(error) })]
        : embeddedJson(label, documents[i], format);
      yield '\n';
    }
  }

  for await (const group of readGroups(blocks, options)) {
    const texts = group.map(({ text }) => text);
    const { dtype, align } = format;
    const into = borrow(
      dtype,
      group.reduce((sum, item) => sum + item.tokens * DIM, 0),
    );
    try {
      const packed = await tokun.embedPacked(texts, { dtype, align, signal, into });
      yield* chunksOf(write(group, rowsOf(packed, tokun.info.tokenCharacters)));
    } catch (error) {
      if (!(error instanceof TokunError) || error.code !== 'engine_failed') throw error;
      for (const item of group) item.error ??= error;
      yield* chunksOf(write(group, []));
    }
    giveBack(into);
  }
  yield Buffer.from(`${JSON.stringify({ done: true, ...format, ...totals })}\n`);
}

async function* readGroups(blocks: AsyncIterable<Buffer>, options: StreamOptions): AsyncIterable<Item[]> {
  const { tokun, limits, signal } = options;
  const { tokenCharacters } = tokun.info;
  let group: Item[] = [];
  let index = 0;
  let line = 0;
  let tokens = 0;
  let bytes = 0;
  for await (const content of splitLines(blocks, textBodyBytes(limits, tokenCharacters))) {
    const item = readItem(content, { index, line: ++line }, options);
    if (item) {
      index++;
      group.push(item);
      tokens += item.tokens;
      bytes += content?.length ?? 0;
    } else if (line % 1024 === 0) {
      await takeTurn(); // blank lines send nothing, so nothing else would give the event loop a turn
      signal.throwIfAborted();
    }
    if (tokens < GROUP.tokens && group.length < GROUP.lines && bytes < GROUP.bytes) continue;
    yield group;
    group = [];
    tokens = 0;
    bytes = 0;
  }
  yield group;
}

function readItem(
  content: Buffer | null,
  label: Item['label'],
  { tokun, limits, format }: StreamOptions,
): Item | undefined {
  const { tokenCharacters } = tokun.info;
  const subject = `Line ${label.line}`;
  try {
    if (!content) throw bodyTooLarge(subject, textBodyBytes(limits, tokenCharacters), limits);
    const source = decodeText(content, subject, 'utf-8');
    if (source.trim() === '') return undefined;
    const json = parseJson(source, subject, textJsonBudget(limits));
    if (typeof json !== 'string' && kindOf(json) !== 'an object') {
      throw new TokunError(
        'invalid_input',
        `${subject} must be a string or an object with "text", not ${kindOf(json)}.`,
      );
    }
    const fields = typeof json === 'string' ? { text: json } : json;
    label.id = validate(streamLineId, fields, subject).id; // first, so that an error about the text carries it
    const { text } = validate(streamLine, fields, subject);
    return { label, text, tokens: measureTexts([text], tokenCharacters, limits, 'text', format.align) };
  } catch (error) {
    if (!(error instanceof TokunError)) throw error;
    return { label, text: '', tokens: 0, error };
  }
}
