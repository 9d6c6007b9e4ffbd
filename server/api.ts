// The API as a Fastify plugin. `tokun serve` registers it, and so does `tokun/fastify` in other people's servers.
import type { FastifyInstance, FastifySchemaCompiler } from 'fastify';
import type { z } from 'zod';
import { validate } from '../io/validate.js';
import { requireKey } from './http/auth.js';
import { handleOwnErrors } from './http/errors.js';
import { mount, type Context } from './routes/context.js';
import { decodeRoutes } from './routes/decode.js';
import { embedRoutes } from './routes/embed.js';
import { embeddingsRoutes, modelRoutes } from './routes/openai.js';
import { infoRoutes } from './routes/status.js';
import { streamRoutes } from './routes/stream.js';
import { textRoutes } from './routes/text.js';

/** All that it changes, it changes in its own scope. */
export async function api(scope: FastifyInstance, context: Context): Promise<void> {
  const { settings, admission } = context;
  useZod(scope);
  scope.removeAllContentTypeParsers();
  handleOwnErrors(scope);
  if (settings.apiKey) requireKey(scope, settings.apiKey);

  mount(scope, context, [infoRoutes, modelRoutes]);
  scope.register(async (admitted) => {
    admission.guard(admitted);
    mount(admitted, context, [textRoutes, embedRoutes, decodeRoutes, embeddingsRoutes]);
  });
  scope.register(async (admitted) => {
    admission.guard(admitted, { stream: true });
    mount(admitted, context, [streamRoutes]);
  });
}

export function useZod(scope: FastifyInstance): void {
  scope.setValidatorCompiler(zodValidator);
  scope.setSerializerCompiler(() => JSON.stringify); // the compiler has already held each reply to its schema
}

const zodValidator: FastifySchemaCompiler<z.ZodType> =
  ({ schema, httpPart }) =>
  (data: unknown) => {
    try {
      return { value: validate(schema, data, httpPart === 'body' ? 'The body' : 'The query') };
    } catch (error) {
      return { error: error as Error };
    }
  };
