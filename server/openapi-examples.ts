import type { Tokun } from '../index.js';
import { chunksOf } from './wire/chunks.js';
import {
  decodedTexts,
  embeddedJson,
  embedFormat,
  embedJson,
  tokenizeJson,
  type Pieces,
} from './wire/replies.js';

export interface Example {
  request: unknown;
  /** Options go here, where the page's menus show them: those in a body would overrule the menus. */
  query?: Record<string, unknown>;
  reply?: unknown;
}

export const EXAMPLE_TEXT = 'Une unité lexicale';

const join = (pieces: Pieces): string => Buffer.concat([...chunksOf(pieces)]).toString();

/**
 * Examples by route, made by the loaded model, so that "Try it out" works with any weights. They are int8,
 * which is short, and hides the last digits in which engines differ.
 */
export async function makeExamples(tokun: Tokun): Promise<Record<string, Example>> {
  const input = EXAMPLE_TEXT;
  const { tokenCharacters } = tokun.info;
  const documents = await tokun.embed([input]);
  const { length, tokens } = documents[0];
  const texts = await tokun.decode(documents);
  const format = embedFormat(tokun.info, 'int8', 'base64');
  const embedded: unknown = JSON.parse(join(embedJson(documents, format)));
  const item = join(embeddedJson({ index: 0, line: 1, id: 'a' }, documents[0], format));

  return {
    '/v1/tokenize': {
      request: { input },
      reply: JSON.parse(join(tokenizeJson(tokun.tokenize([input]), tokenCharacters * 4))),
    },
    '/v1/embed': { request: { input }, query: { dtype: 'int8', encoding: 'base64' }, reply: embedded },
    '/v1/embed/npy': { request: { input } },
    '/v1/count': { request: { input }, reply: { tokens, data: [{ index: 0, length, tokens }] } },
    '/v1/decode': { request: embedded, reply: decodedTexts(tokun.info, texts) },
    '/v1/roundtrip': {
      request: { input },
      query: { noise: 0.1, seed: 1 },
      reply: await tokun.roundTrip([input], { noise: 0.1, seed: 1 }),
    },
    '/v1/embed/stream': {
      request: `${JSON.stringify({ text: input, id: 'a' })}\n`,
      query: { dtype: 'int8' },
      reply: `${item}\n${JSON.stringify({ done: true, ...format, items: 1, errors: 0, tokens })}\n`,
    },
    '/v1/embeddings': { request: { model: 'tokun', input: [input], encoding_format: 'float' } },
  };
}
