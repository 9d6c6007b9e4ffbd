import Negotiator from 'negotiator';
import { z } from 'zod';
import { borrow } from '../../io/buffer-pool.js';
import { DIM } from '../../pipeline/dtypes.js';
import { CHARACTER_BYTES } from '../../pipeline/text.js';
import { giveBackWhenSent, JSON_TYPE, sendPieces } from '../http/send.js';
import { batchItems, embedFormat, embedJson, embedNpy, rowsOf, tokenizeJson } from '../wire/replies.js';
import * as schemas from '../wire/schemas.js';
import { errorReplies, replyOf, type Routes } from './context.js';
import { acceptJson, acceptPlainText } from './text-bodies.js';
import { queueBatch, queueTexts } from './work.js';

const NPY_TYPE = 'application/x-npy';
export const NPY_HEADERS = {
  model: 'x-tokun-model',
  lengths: 'x-tokun-lengths',
  scale: 'x-tokun-scale',
  align: 'x-tokun-align',
  tokens: 'x-tokun-tokens',
};

const shared = { tags: ['tokun'], consumes: ['application/json', 'text/plain'] };
const PLAIN_TEXT = 'A `text/plain` body is one input, with options in the query string.';

export const textRoutes: Routes = (app, context) => {
  const { tokun, settings } = context;
  acceptJson(app, context, settings);
  acceptPlainText(app, context, settings);

  app.post(
    '/v1/tokenize',
    {
      schema: {
        ...shared,
        operationId: 'tokenize',
        summary: 'Cut text into tokens of UTF-32-BE bytes',
        description:
          'What the encoder would see. With any option but `align` the inputs form a batch: each is padded to the same ' +
          `\`tokens\` and gets a \`mask\`, and the padding counts against the token limit. ${PLAIN_TEXT}`,
        querystring: schemas.tokenizeQuery,
        body: schemas.tokenizeRequest,
        response: { 200: replyOf('One item for each input.', schemas.tokenizeReply), ...errorReplies() },
      },
    },
    async (request, reply) => {
      const { input, align, ...options } = { ...request.query, ...request.body };
      const tokenBytes = tokun.info.tokenCharacters * CHARACTER_BYTES;
      const items =
        Object.keys(options).length > 0
          ? batchItems(await queueBatch(request, context, input, { ...options, align }), tokenBytes)
          : await queueTexts(request, context, input, (texts) => tokun.tokenize(texts, { align }), align);
      return sendPieces(reply, JSON_TYPE, tokenizeJson(items, tokenBytes, align));
    },
  );

  app.post(
    '/v1/embed',
    {
      schema: {
        ...shared,
        operationId: 'embed',
        summary: 'Embed text: 256 numbers for each token',
        description:
          `${PLAIN_TEXT} With \`Accept: ${NPY_TYPE}\` the reply is one \`[tokens, 256]\` array for \`numpy.load\`. ` +
          "Its headers are `X-Tokun-Lengths` (each input's length, with commas between), `X-Tokun-Model` and, with int8, `X-Tokun-Scale`. " +
          'Cut at words, it also has `X-Tokun-Align`, and the rows of each input in `X-Tokun-Tokens`.',
        querystring: schemas.embedQuery,
        body: schemas.embedRequest,
        response: {
          200: {
            description: 'One item for each input. /v1/decode takes this reply as it is.',
            content: {
              'application/json': { schema: schemas.embedReply },
              [NPY_TYPE]: { schema: schemas.described(z.string(), 'A .npy file.', { format: 'binary' }) },
            },
          },
          ...errorReplies(),
        },
      },
    },
    async (request, reply) => {
      const { query } = request;
      const {
        input,
        dtype = query.dtype ?? 'float32',
        encoding = query.encoding ?? 'json',
        align = query.align,
      } = request.body;
      const format = embedFormat(tokun.info, dtype, encoding, align);
      const packed = await queueTexts(
        request,
        context,
        input,
        (texts, signal, tokens) =>
          tokun.embedPacked(texts, { dtype, align, signal, into: borrow(dtype, tokens * DIM) }),
        align,
      );
      giveBackWhenSent(reply, packed.embeddings);
      if (new Negotiator(request).mediaType(['application/json', NPY_TYPE]) !== NPY_TYPE) {
        return sendPieces(reply, JSON_TYPE, embedJson(rowsOf(packed, tokun.info.tokenCharacters), format));
      }
      reply.header(NPY_HEADERS.model, format.model);
      reply.header(NPY_HEADERS.lengths, packed.lengths.join());
      if (format.scale) reply.header(NPY_HEADERS.scale, format.scale);
      if (packed.counts) {
        reply.header(NPY_HEADERS.align, align).header(NPY_HEADERS.tokens, packed.counts.join());
      }
      return sendPieces(reply, NPY_TYPE, embedNpy(packed, dtype));
    },
  );

  app.post(
    '/v1/roundtrip',
    {
      schema: {
        ...shared,
        operationId: 'roundTrip',
        summary: 'Embed, add noise, decode, and score what came back',
        description: PLAIN_TEXT,
        querystring: schemas.roundTripQuery,
        body: schemas.roundTripRequest,
        response: {
          200: replyOf("The top-level accuracy is over all inputs' bytes together.", schemas.roundTripReply),
          ...errorReplies(),
        },
      },
    },
    async (request) => {
      const {
        input,
        noise = request.query.noise,
        seed = request.query.seed,
        align = request.query.align,
      } = request.body;
      return queueTexts(
        request,
        context,
        input,
        (texts, signal) => tokun.roundTrip(texts, { noise, seed, align, signal }),
        align,
      );
    },
  );
};
