import type { FastifyRequest } from 'fastify';
import { totalLength } from '../../pipeline/arrays.js';
import { DIM } from '../../pipeline/embeddings.js';
import { DecodeParser } from '../decode-parser.js';
import { readBody } from '../http/body.js';
import { groupsOf, takeTurn } from '../pacing.js';
import { decodeData } from '../wire/decode-data.js';
import { bodyTooLarge, decodeBodyBytes } from '../wire/limits.js';
import { decodedTexts } from '../wire/replies.js';
import { decodeReply, decodeRequest } from '../wire/schemas.js';
import { errorReplies, replyOf, type Routes } from './context.js';
import { queue } from '../admission/queue.js';
import { ticketOf } from '../http/ticket.js';

export const decodeRoutes: Routes = (app, context) => {
  const { tokun, settings } = context;
  const parser = new DecodeParser();
  app.addHook('onClose', () => parser.close());

  const bytes = decodeBodyBytes(settings);
  const limit = { bytes, exceeded: () => bodyTooLarge('The body', bytes, settings) };
  app.addContentTypeParser('application/json', (request: FastifyRequest) => readBody(request, limit));

  app.post(
    '/v1/decode',
    {
      schema: {
        tags: ['tokun'],
        operationId: 'decode',
        summary: 'Turn embeddings back into text',
        description: 'Takes a reply of /v1/embed as it is. Any finite vectors decode to some text.',
        body: decodeRequest,
        response: { 200: replyOf('One item for each input.', decodeReply), ...errorReplies() },
      },
      validatorCompiler: () => () => true, // the parser applies the schema, off the event loop if need be
    },
    async (request) => {
      const { model, documents } = await parser.parse(
        (request.body as unknown as Buffer | undefined) ?? Buffer.alloc(0),
        { models: tokun.models, subject: 'The body', charset: 'utf-8', limits: settings },
        ticketOf(request).cancelled,
      );
      const size = {
        tokens: totalLength(documents.map(({ embeddings }) => embeddings)) / DIM,
        inputs: documents.length,
      };
      return queue(request, context, size, async (signal) => {
        const decoder = await tokun.forModel(model);
        const groups = groupsOf(documents, ({ embeddings }) => embeddings.length / DIM);
        const texts: string[] = [];
        for (const { items } of groups) {
          if (texts.length > 0) await takeTurn();
          texts.push(...(await decodeData(decoder, items, texts.length, signal)));
        }
        return decodedTexts(decoder.info, texts);
      });
    },
  );
};
