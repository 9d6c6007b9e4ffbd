import type { FastifyReply, FastifyRequest } from 'fastify';
import Negotiator from 'negotiator';
import { z } from 'zod';
import type { Packed } from '../../index.js';
import { borrow } from '../../io/buffer-pool.js';
import { DIM } from '../../pipeline/dtypes.js';
import { queueTexts } from '../admission/queue.js';
import { giveBackWhenSent, JSON_TYPE, sendPieces } from '../http/send.js';
import { embedFormat, embedJson, embedNpy, rowsOf } from '../wire/replies.js';
import * as schemas from '../wire/schemas.js';
import { truncateTexts } from '../wire/truncation.js';
import { errorReplies, replyOf, type Context, type Routes } from './context.js';
import { acceptJson, acceptPlainText, PLAIN_TEXT, TEXT_ROUTE } from './text-bodies.js';

const NPY_TYPE = 'application/x-npy';
export const NPY_HEADERS = {
  model: 'x-tokun-model',
  lengths: 'x-tokun-lengths',
  scale: 'x-tokun-scale',
  align: 'x-tokun-align',
  tokens: 'x-tokun-tokens',
  dropped: 'x-tokun-dropped',
};

interface Embedding {
  packed: Packed;
  format: schemas.EmbedFormat;
  dropped?: number[];
}

export const embedRoutes: Routes = (app, context) => {
  const { tokun, settings } = context;
  acceptJson(app, context, settings);
  acceptPlainText(app, context, settings);

  app.post(
    '/v1/embed',
    {
      schema: {
        ...TEXT_ROUTE,
        operationId: 'embed',
        summary: 'Embed text: 256 numbers for each token',
        description: `${PLAIN_TEXT} With \`Accept: ${NPY_TYPE}\` it replies as /v1/embed/npy does.`,
        querystring: schemas.embedQuery,
        body: schemas.embedRequest,
        response: {
          200: replyOf('One item for each input. /v1/decode takes this reply as it is.', schemas.embedReply),
          ...errorReplies(),
        },
      },
    },
    async (request, reply) => {
      const embedding = await embed(request, reply, context, { ...request.query, ...request.body });
      const wanted = new Negotiator(request).mediaType(['application/json', NPY_TYPE]);
      if (wanted === NPY_TYPE) return sendNpy(reply, embedding);
      const documents = rowsOf(embedding.packed, tokun.info.tokenCharacters);
      return sendPieces(reply, JSON_TYPE, embedJson(documents, embedding.format, embedding.dropped));
    },
  );

  const file = schemas.described(z.string(), 'A .npy file.', { format: 'binary' });
  app.post(
    '/v1/embed/npy',
    {
      schema: {
        ...TEXT_ROUTE,
        operationId: 'embedNpy',
        summary: 'Embed text as one array for numpy.load',
        description:
          `${PLAIN_TEXT} The reply's headers are \`X-Tokun-Lengths\` (each input's length, with commas between), ` +
          '`X-Tokun-Model` and, with int8, `X-Tokun-Scale`. Cut at words, it also has `X-Tokun-Align`, and the rows of ' +
          'each input in `X-Tokun-Tokens`. With truncation, `X-Tokun-Dropped` has the code points that each input lost.',
        querystring: schemas.npyQuery,
        body: schemas.npyRequest,
        response: { 200: replyOf('All the inputs as `[tokens, 256]`.', file, NPY_TYPE), ...errorReplies() },
      },
    },
    async (request, reply) => {
      const embedding = await embed(request, reply, context, { ...request.query, ...request.body });
      return sendNpy(reply, embedding);
    },
  );
};

async function embed(
  request: FastifyRequest,
  reply: FastifyReply,
  context: Context,
  {
    input,
    dtype = 'float32',
    encoding = 'json',
    align,
    ...truncation
  }: z.output<typeof schemas.embedRequest>,
): Promise<Embedding> {
  const { tokun, settings } = context;
  const cutting = { maxTokens: settings.maxTokens, tokenCharacters: tokun.info.tokenCharacters, align };
  const { texts, dropped } = truncateTexts([input].flat(), truncation, cutting);
  const work = (texts: string[], signal: AbortSignal, tokens: number): Promise<Packed> =>
    tokun.embedPacked(texts, { dtype, align, signal, into: borrow(dtype, tokens * DIM) });
  const packed = await queueTexts(request, context, texts, work, align);
  giveBackWhenSent(reply, packed.embeddings);
  return { packed, format: embedFormat(tokun.info, dtype, encoding, align), dropped };
}

function sendNpy(reply: FastifyReply, { packed, format, dropped }: Embedding): FastifyReply {
  reply.header(NPY_HEADERS.model, format.model);
  reply.header(NPY_HEADERS.lengths, packed.lengths.join());
  if (format.scale) reply.header(NPY_HEADERS.scale, format.scale);
  if (format.align) reply.header(NPY_HEADERS.align, format.align);
  if (packed.counts) reply.header(NPY_HEADERS.tokens, packed.counts.join());
  if (dropped) reply.header(NPY_HEADERS.dropped, dropped.join());
  return sendPieces(reply, NPY_TYPE, embedNpy(packed, format.dtype));
}
