import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { markedCharset } from '../../io/charset.js';
import { TokunError } from '../../pipeline/errors.js';
import { charsetOf } from '../http/body.js';
import { whenEnded } from '../http/ending.js';
import { sendChunks } from '../http/send.js';
import { Spool } from '../http/spool.js';
import { textBodyBytes } from '../wire/limits.js';
import { embedFormat } from '../wire/replies.js';
import { streamQuery } from '../wire/schemas.js';
import { embedLines, GROUP } from '../stream/items.js';
import { errorReplies, replyOf, type Routes } from './context.js';
import { workingBytes } from '../admission/queue.js';
import { ticketOf } from '../http/ticket.js';

const NDJSON_TYPE = 'application/x-ndjson';
const ALIASES = [
  'application/ndjson',
  'application/jsonl',
  'application/x-jsonlines',
  'application/json',
  'text/plain',
];

const DESCRIPTION = `Each line of the body is a JSON string, or \`{"text": ..., "id": ...}\` with an optional id. Blank lines are skipped.

The body is spooled to disk and the reply starts when it has all arrived, so a client may send everything before it reads.

Each line of the reply is \`{index, line, id?, length, tokens, embeddings}\` in base64 or, for a bad line, \`{index, line, id?, error}\`. \
The last is \`{"done": true, model, dim, dtype, encoding, scale?, align?, items, errors, tokens}\`. **A reply without that line was cut off.**`;

export const streamRoutes: Routes = (app, { tokun, settings }) => {
  const { tokenCharacters } = tokun.info;
  const limit = {
    bytes: settings.maxStreamBytes,
    exceeded: () =>
      new TokunError(
        'body_too_large',
        `The stream is over the limit of ${settings.maxStreamBytes} bytes. Split it, or raise --max-stream-bytes.`,
      ),
  };
  // Once a reply has started it cannot be refused, so a stream holds enough for its largest group from the start.
  const heldBytes =
    workingBytes(settings.maxTokens + GROUP.tokens, GROUP.lines, tokenCharacters) +
    textBodyBytes(settings, tokenCharacters);

  // The handler reads the body, after the query has been checked.
  app.addContentTypeParser([NDJSON_TYPE, ...ALIASES], async (request: FastifyRequest) => {
    if (!/^(utf-?8|us-ascii)$/i.test(charsetOf(request))) throw notUtf8('unsupported_charset');
    return '';
  });

  app.post(
    '/v1/embed/stream',
    {
      schema: {
        tags: ['tokun'],
        operationId: 'embedStream',
        summary: 'Embed a corpus, a line at a time, in constant memory',
        description: DESCRIPTION,
        consumes: [NDJSON_TYPE, 'text/plain'],
        querystring: streamQuery,
        body: z.string(),
        response: {
          200: replyOf('One item a line, then the totals.', z.string(), NDJSON_TYPE),
          ...errorReplies(),
        },
      },
      preValidation: async (request) => void (request.body ??= ''), // no body is an empty corpus
    },
    async (request, reply) => {
      if (heldBytes > settings.maxBufferedBytes) {
        throw new TokunError(
          'body_too_large',
          `A stream of any size needs ${heldBytes} buffered bytes. Raise --max-buffered-bytes, or lower --max-tokens.`,
        );
      }
      ticketOf(request).share.hold('bytes', heldBytes);
      const spool = await Spool.fill(request, limit);
      whenEnded(reply, () => void spool.close());
      if (markedCharset(await spool.read(0))) throw notUtf8('invalid_text_encoding');

      const format = embedFormat(tokun.info, request.query.dtype, 'base64', request.query.align);
      const lines = embedLines(spool.blocks(), {
        tokun,
        limits: settings,
        format,
        signal: ticketOf(request).cancelled,
      });
      return sendChunks(reply, NDJSON_TYPE, lines);
    },
  );
};

function notUtf8(code: 'unsupported_charset' | 'invalid_text_encoding'): TokunError {
  return new TokunError(code, 'NDJSON must be UTF-8, and this is marked as another charset. Convert it.');
}
