// The routes that take text, and reply with no embeddings.
import { alignField } from '../../pipeline/align.js';
import { CHARACTER_BYTES, measureText } from '../../pipeline/text.js';
import { queueBatch, queueTexts } from '../admission/queue.js';
import { JSON_TYPE, sendPieces } from '../http/send.js';
import { checkInputCount } from '../wire/limits.js';
import { batchItems, tokenizeJson } from '../wire/replies.js';
import * as schemas from '../wire/schemas.js';
import { errorReplies, replyOf, type Routes } from './context.js';
import { acceptJson, acceptPlainText, PLAIN_TEXT, TEXT_ROUTE } from './text-bodies.js';

export const textRoutes: Routes = (app, context) => {
  const { tokun, settings } = context;
  acceptJson(app, context, settings);
  acceptPlainText(app, context, settings);

  app.post(
    '/v1/tokenize',
    {
      schema: {
        ...TEXT_ROUTE,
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
    '/v1/count',
    {
      schema: {
        ...TEXT_ROUTE,
        operationId: 'count',
        summary: 'Count tokens, without making them',
        description: `The limit on tokens does not apply, but that on a body's bytes does. ${PLAIN_TEXT}`,
        querystring: schemas.countQuery,
        body: schemas.countRequest,
        response: { 200: replyOf('One item for each input.', schemas.countReply), ...errorReplies() },
      },
    },
    async (request) => {
      const { input, align } = { ...request.query, ...request.body };
      const texts = [input].flat();
      checkInputCount(texts.length, settings, 'input');
      const data = texts.map((text, index) => ({
        index,
        ...measureText(text, tokun.info.tokenCharacters, align),
      }));
      const tokens = data.reduce((sum, item) => sum + item.tokens, 0);
      return { ...alignField(align), tokens, data };
    },
  );

  app.post(
    '/v1/roundtrip',
    {
      schema: {
        ...TEXT_ROUTE,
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
      const { input, noise, seed, align } = { ...request.query, ...request.body };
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
