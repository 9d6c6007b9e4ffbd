import { z } from 'zod';
import { BACKENDS, SPECIAL_TOKENS, TokunError, VERSION } from '../../index.js';
import { requireKey } from '../http/auth.js';
import type { Metrics } from '../metrics.js';
import { LIMIT_NAMES } from '../settings.js';
import { decodeBodyBytes, embeddingsLimits, textBodyBytes } from '../wire/limits.js';
import { described } from '../wire/schemas.js';
import { errorReplies, replyOf, type Routes } from './context.js';

const backend = z.enum(BACKENDS).exclude(['auto']);

const infoReply = z.object({
  version: z.string(),
  model: z.string(),
  dim: z.int(),
  tokenCharacters: z.int(),
  int8Scale: z.number(),
  specialTokens: z.record(z.string(), z.string()),
  backend,
  device: described(z.string(), 'The hardware that the engine runs on.'),
  gpu: described(z.boolean(), 'Whether that is a real GPU.'),
  skipped: described(
    z.array(z.object({ backend, reason: z.string() })),
    'The engines that `auto` passed over.',
  ),
  limits: described(
    z.object(
      Object.fromEntries(
        [
          ...LIMIT_NAMES,
          'maxBatchTokens',
          'maxEmbeddingsTokens',
          'maxTextBodyBytes',
          'maxDecodeBodyBytes',
        ].map((name) => [name, z.number()]),
      ),
    ),
    'Time-outs are in seconds.',
  ),
});

const tags = ['Operations'];

/** For orchestrators: they need no key, and are never refused for overload. */
export const probeRoutes: Routes = (app, { tokun, admission }) => {
  app.get(
    '/health',
    {
      schema: {
        tags,
        operationId: 'health',
        summary: 'Liveness',
        security: [],
        response: { 200: replyOf('The process is answering.', z.object({ status: z.literal('ok') })) },
      },
    },
    async () => ({ status: 'ok' as const }),
  );

  app.get(
    '/ready',
    {
      schema: {
        tags,
        operationId: 'ready',
        summary: 'Readiness',
        security: [],
        response: {
          200: replyOf('It can take requests.', z.object({ status: z.literal('ready') })),
          ...errorReplies([503]),
        },
      },
    },
    async () => {
      admission.checkOpen();
      if (!tokun.ready) {
        throw new TokunError('engine_unavailable', 'The engine is restarting. Try again shortly.');
      }
      return { status: 'ready' as const };
    },
  );
};

export const infoRoutes: Routes = (app, { tokun, settings }) => {
  const { maxBatchTokens, ...model } = tokun.info;
  const limits = {
    ...Object.fromEntries(LIMIT_NAMES.map((name) => [name, settings[name]])),
    maxBatchTokens,
    maxEmbeddingsTokens: embeddingsLimits(settings).maxTokens,
    maxTextBodyBytes: textBodyBytes(settings, model.tokenCharacters),
    maxDecodeBodyBytes: decodeBodyBytes(settings),
  };

  app.get(
    '/info',
    {
      schema: {
        tags,
        operationId: 'info',
        summary: 'The model, the engine, its device and the limits',
        response: { 200: replyOf('What is running.', infoReply), ...errorReplies([401]) },
      },
    },
    async () => ({ version: VERSION, ...model, specialTokens: SPECIAL_TOKENS, limits }),
  );
};

export const metricsRoutes =
  (metrics: Metrics): Routes =>
  (app, { settings }) => {
    if (settings.apiKey) requireKey(app, settings.apiKey);
    app.get(
      '/metrics',
      {
        schema: {
          tags,
          operationId: 'metrics',
          summary: 'Prometheus metrics',
          response: {
            200: replyOf('The text exposition format.', z.string(), 'text/plain'),
            ...errorReplies([401]),
          },
        },
      },
      async (_, reply) => reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
    );
  };
