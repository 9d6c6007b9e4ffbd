// The body parsers of routes that take text.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { decodeText } from '../../io/charset.js';
import { charsetOf, readBody } from '../http/body.js';
import { parseJson } from '../wire/json.js';
import { bodyTooLarge, textBodyBytes, textJsonBudget, type RequestLimits } from '../wire/limits.js';
import type { Context } from './context.js';
import { checkRoomForBody } from '../admission/queue.js';

/** For the schema of a route that takes both kinds of body. */
export const TEXT_ROUTE = { tags: ['tokun'], consumes: ['application/json', 'text/plain'] };
export const PLAIN_TEXT = 'A `text/plain` body is one input, with options in the query string.';

/** JSON, in a body no larger than texts within `limits` can need. */
export function acceptJson(scope: FastifyInstance, context: Context, limits: RequestLimits): void {
  const budget = textJsonBudget(limits);
  scope.addContentTypeParser('application/json', async (request: FastifyRequest) =>
    parseJson(await readText(request, context, limits), 'The body', budget),
  );
}

/** The whole body is one input. */
export function acceptPlainText(scope: FastifyInstance, context: Context, limits: RequestLimits): void {
  scope.addContentTypeParser('text/plain', async (request: FastifyRequest) => ({
    input: await readText(request, context, limits),
  }));
}

async function readText(request: FastifyRequest, context: Context, limits: RequestLimits): Promise<string> {
  const bytes = textBodyBytes(limits, context.tokun.info.tokenCharacters);
  // One that is over the limit gets its 413 however busy the server is.
  if (Number(request.headers['content-length']) <= bytes) checkRoomForBody(request, context);
  const body = await readBody(request, { bytes, exceeded: () => bodyTooLarge('The body', bytes, limits) });
  return decodeText(body, 'The body', charsetOf(request));
}
