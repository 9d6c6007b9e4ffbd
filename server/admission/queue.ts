// Sizes a request's work, and holds its share of the capacity while that is done.
import type { FastifyRequest } from 'fastify';
import type { Align } from '../../pipeline/align.js';
import { fillBatch, planBatch, type BatchOptions, type TokenizedBatch } from '../../pipeline/batch.js';
import { DIM } from '../../pipeline/embeddings.js';
import { ticketOf } from '../http/ticket.js';
import type { Context } from '../routes/context.js';
import { takeTurn } from '../pacing.js';
import { CHUNK_BYTES } from '../wire/chunks.js';
import { checkInputCount, checkTokenCount, measureTexts } from '../wire/limits.js';

/** Tokens and inputs that take well under a millisecond to hand to the engine. */
const SMALL_WORK = 256;

/**
 * The memory that a request holds from its parsing until its reply is out: each token's floats and up to
 * 20 bytes a character of text in its several forms, each input's objects, and the chunks on their way out.
 */
export function workingBytes(tokens: number, inputs: number, tokenCharacters: number): number {
  const held = tokens * (DIM * Float32Array.BYTES_PER_ELEMENT + 20 * tokenCharacters) + inputs * 1024;
  return held + Math.min(3 * held, 4 * CHUNK_BYTES);
}

/**
 * Refuses a large body before it is read, if there is no room for the tokens that it may hold. To parse it first
 * would take about as long as to embed it.
 */
export function checkRoomForBody(request: FastifyRequest, { tokun, settings }: Context): void {
  const { share } = ticketOf(request);
  const { tokenCharacters } = tokun.info;
  const tokens = Math.min(
    Number(request.headers['content-length'] ?? 0) / tokenCharacters,
    settings.maxTokens,
  );
  if (tokens <= SMALL_WORK) return;
  // It is only a guess, so it must never be taken for a request that could not fit at all.
  share.check('tokens', Math.min(tokens, settings.maxQueuedTokens));
  share.check('bytes', Math.min(workingBytes(tokens, 1, tokenCharacters), settings.maxBufferedBytes));
}

interface Size {
  tokens: number;
  inputs: number;
  /** For work that is done a group at a time: the tokens of its largest group, and the bytes that outlast each. */
  atOnce?: { tokens: number; keptBytes: number };
}

/** Takes a place in the queue and room for the reply, or throws, and then runs `work`. */
export async function queue<T>(
  request: FastifyRequest,
  { tokun }: Context,
  { tokens, inputs, atOnce = { tokens, keptBytes: 0 } }: Size,
  work: (signal: AbortSignal) => T | Promise<T>,
): Promise<T> {
  const ticket = ticketOf(request);
  ticket.tokens = tokens;
  request.body = undefined; // the share no longer covers it, and it may hold far more than the work needs
  ticket.share.hold('tokens', atOnce.tokens);
  ticket.share.hold(
    'bytes',
    workingBytes(atOnce.tokens, inputs, tokun.info.tokenCharacters) + atOnce.keptBytes,
  );
  try {
    if (tokens + inputs > SMALL_WORK) await takeTurn();
    return await work(ticket.cancelled);
  } finally {
    ticket.share.hold('tokens', 0);
  }
}

/** `queue`, for a request's `input`, once that is known to be within the limits. */
export function queueTexts<T>(
  request: FastifyRequest,
  context: Context,
  input: string | string[],
  work: (texts: string[], signal: AbortSignal, tokens: number) => T | Promise<T>,
  align?: Align,
): Promise<T> {
  const texts = typeof input === 'string' ? [input] : input;
  const tokens = measureTexts(texts, context.tokun.info.tokenCharacters, context.settings, 'input', align);
  return queue(request, context, { tokens, inputs: texts.length }, (signal) => work(texts, signal, tokens));
}

/** Tokenizes a request's `input` as a batch, whose tokens count after padding and truncation. */
export function queueBatch(
  request: FastifyRequest,
  context: Context,
  input: string | string[],
  options: BatchOptions,
): Promise<TokenizedBatch> {
  const { tokun, settings } = context;
  const texts = typeof input === 'string' ? [input] : input;
  checkInputCount(texts.length, settings, 'input');
  const nameOf = (index: number): string => (texts === input ? `input[${index}]` : 'input');
  const plan = planBatch(texts, tokun.info.tokenCharacters, options, nameOf);
  const tokens = texts.length * plan.tokens;
  checkTokenCount(tokens, settings, 'input', 'tokens after padding');
  return queue(request, context, { tokens, inputs: texts.length }, () => fillBatch(plan));
}
