// OpenAI's embeddings API, for the clients and frameworks that speak nothing else.
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { SPECIAL_TOKENS } from '../../index.js';
import { totalLength } from '../../pipeline/arrays.js';
import { borrow, giveBack } from '../../io/buffer-pool.js';
import { bytesOf } from '../../io/bytes.js';
import { DIM, meanDirection } from '../../pipeline/embeddings.js';
import { fieldError } from '../../pipeline/errors.js';
import { measureText } from '../../pipeline/text.js';
import { JSON_TYPE, sendPieces } from '../http/send.js';
import { groupsOf, takeTurn } from '../pacing.js';
import { checkInputCount, checkTokenCount, embeddingsLimits } from '../wire/limits.js';
import { numberRows } from '../wire/number-rows.js';
import { listOf, objectWith, rowsOf, type Pieces } from '../wire/replies.js';
import { described, input, truncationFields, truncationReply } from '../wire/schemas.js';
import { truncateTexts, truncationOf } from '../wire/truncation.js';
import { errorReplies, replyOf, type Context, type Routes } from './context.js';
import { acceptJson } from './text-bodies.js';
import { queue } from '../admission/queue.js';

const embeddingsRequest = z.object({
  input,
  model: described(z.string(), 'Any name. The server has one model, and the reply names it.').nullish(),
  encoding_format: described(z.enum(['float', 'base64']), 'Default: float.').nullish(),
  dimensions: z.literal(DIM, `must be ${DIM}, or be left out: these vectors cannot be shortened`).nullish(),
  ...truncationFields,
  truncation_side: described(z.enum(['left', 'right']), '`left` truncates the start of an input.').nullish(),
});
const embeddingsReply = z.object({
  object: z.literal('list'),
  model: z.string(),
  usage: z.object({ prompt_tokens: z.int(), total_tokens: z.int() }),
  data: z.array(
    z.object({
      object: z.literal('embedding'),
      index: z.int(),
      ...truncationReply,
      embedding: z.union([z.array(z.number()).length(DIM), z.string()]),
    }),
  ),
});
const modelReply = z.object({
  id: z.string(),
  object: z.literal('model'),
  created: z.int(),
  owned_by: z.string(),
});

export const embeddingsRoutes: Routes = (app, context) => {
  const { tokun, settings } = context;
  acceptJson(app, context, embeddingsLimits(settings));

  app.post(
    '/v1/embeddings',
    {
      schema: {
        tags: ['OpenAI'],
        operationId: 'createEmbeddings',
        summary: 'One vector for each text, which compares spelling, not meaning',
        description:
          "Each vector is the mean of the text's token embeddings, scaled to unit length. **It compares spelling, not meaning, " +
          'and cannot be decoded**: use /v1/embed to get text back. An empty text counts as one token of padding. ' +
          'Arrays of token ids are refused. The texts together may hold 8 times the tokens that other routes take.',
        body: embeddingsRequest,
        response: { 200: replyOf('One vector for each input.', embeddingsReply), ...errorReplies() },
      },
      preValidation: async ({ body }) => refuseTokenIds(body),
    },
    async (request, reply) => {
      const { input, encoding_format: encoding, ...truncation } = request.body;
      const cutting = { maxTokens: settings.maxTokens, tokenCharacters: tokun.info.tokenCharacters };
      const { texts, dropped } = truncateTexts([input].flat(), truncation, cutting);
      const { vectors, tokens } = await queueMeans(request, context, Array.isArray(input) ? texts : texts[0]);
      const fields = {
        object: 'list',
        model: tokun.info.model,
        usage: { prompt_tokens: tokens, total_tokens: tokens },
      };
      const data = listOf(vectors, (vector, index) =>
        embeddingJson(vector, { index, ...truncationOf(dropped, index) }, encoding === 'base64'),
      );
      return sendPieces(reply, JSON_TYPE, objectWith(fields, 'data', data));
    },
  );
};

export const modelRoutes: Routes = (app, { tokun }) => {
  const model = {
    id: tokun.info.model,
    object: 'model',
    created: Math.floor(Date.now() / 1000),
    owned_by: 'tokun',
  } as const;

  app.get(
    '/v1/models',
    {
      schema: {
        tags: ['OpenAI'],
        operationId: 'listModels',
        summary: 'List the one model that is loaded',
        response: {
          200: replyOf(
            '`created` is when it was loaded.',
            z.object({ object: z.literal('list'), data: z.array(modelReply) }),
          ),
          ...errorReplies([401]),
        },
      },
    },
    async () => ({ object: 'list' as const, data: [model] }),
  );

  app.get(`/v1/models/${model.id}`, { schema: { hide: true } }, async () => model);
};

/** Each text's vector. Texts are embedded a group at a time, so a request holds the embeddings of only one group. */
async function queueMeans(
  request: FastifyRequest,
  context: Context,
  input: string | string[],
): Promise<{ vectors: Float32Array[]; tokens: number }> {
  const { tokun, settings } = context;
  const { tokenCharacters } = tokun.info;
  // With no token there would be no mean.
  const texts = [input].flat().map((text) => text || SPECIAL_TOKENS.pad);
  checkInputCount(texts.length, settings, 'input');
  const groups = groupsOf(texts, (text, index) => {
    const { tokens } = measureText(text, tokenCharacters);
    checkTokenCount(tokens, settings, Array.isArray(input) ? `input[${index}]` : 'input');
    return tokens;
  });
  const tokens = groups.reduce((sum, group) => sum + group.tokens, 0);
  checkTokenCount(tokens, embeddingsLimits(settings), 'input');

  const atOnce = {
    tokens: Math.max(0, ...groups.map((group) => group.tokens)),
    keptBytes: 2 * totalLength(texts) + texts.length * DIM * Float32Array.BYTES_PER_ELEMENT,
  };
  return queue(request, context, { tokens, inputs: texts.length, atOnce }, async (signal) => {
    const vectors: Float32Array[] = [];
    for (const group of groups) {
      const into = borrow('float32', group.tokens * DIM);
      const packed = await tokun.embedPacked(group.items, { signal, into });
      if (groups.length > 1) await takeTurn();
      for (const { embeddings } of rowsOf(packed, tokenCharacters)) {
        vectors.push(meanDirection(embeddings as Float32Array));
      }
      giveBack(into);
    }
    return { vectors, tokens };
  });
}

function embeddingJson(vector: Float32Array, fields: object, base64: boolean): Pieces {
  const value = base64 ? `"${bytesOf(vector).toString('base64')}"` : numberRows(vector, DIM);
  return objectWith({ object: 'embedding', ...fields }, 'embedding', [value]);
}

function refuseTokenIds(body: unknown): void {
  const given = (body as { input?: unknown } | null | undefined)?.input;
  if (!Array.isArray(given) || typeof (Array.isArray(given[0]) ? given[0][0] : given[0]) !== 'number') return;
  throw fieldError(
    'token_ids_unsupported',
    'input',
    'holds token ids, which belong to another tokenizer. Send text: a string or a list of strings. ' +
      'In LangChain, pass check_embedding_ctx_length=False to OpenAIEmbeddings.',
  );
}
