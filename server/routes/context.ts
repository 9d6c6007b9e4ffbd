import type { FastifyInstance } from 'fastify';
import type { FastifyPluginCallbackZod, ZodTypeProvider } from 'fastify-type-provider-zod';
import type { z } from 'zod';
import type { Tokun } from '../../index.js';
import type { Admission } from '../admission/admission.js';
import type { Settings } from '../settings.js';
import { errorReply } from '../wire/schemas.js';

export interface Context {
  tokun: Tokun;
  settings: Settings;
  admission: Admission;
}

/** A group of routes. Each is its own Fastify scope, with its own body parsers. */
export type Routes = (app: Parameters<FastifyPluginCallbackZod>[0], context: Context) => void;

export function mount(scope: FastifyInstance, context: Context, groups: Routes[]): void {
  for (const routes of groups) {
    scope.register(async (own) => routes(own.withTypeProvider<ZodTypeProvider>(), context));
  }
}

const MEANINGS = {
  400: 'Bad input. The message names the field and the fix.',
  401: 'The API key is missing or wrong.',
  408: 'The body did not arrive in time.',
  413: 'Over a limit. The message names the limit and its flag.',
  415: 'An unsupported Content-Type, charset or Content-Encoding.',
  429: 'Overloaded. Try again after Retry-After seconds.',
  503: 'Shutting down, out of time, or the engine failed. Try again after Retry-After seconds.',
};
type Status = keyof typeof MEANINGS;

export function replyOf<S extends z.ZodType>(
  description: string,
  schema: S,
  type = 'application/json',
): { description: string; content: Record<string, { schema: S }> } {
  return { description, content: { [type]: { schema } } };
}

/** Error replies, for a route's schema. By default, all that a route with a body can give. */
export function errorReplies(statuses = Object.keys(MEANINGS).map(Number) as Status[]): object {
  return Object.fromEntries(statuses.map((status) => [status, replyOf(MEANINGS[status], errorReply)]));
}
