import cors from '@fastify/cors';
import fastify, {
  LogController,
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifySchemaCompiler,
} from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import type { z } from 'zod';
import type { Tokun } from '../index.js';
import { validate } from '../io/validate.js';
import { Admission } from './http/admission.js';
import { requireKey } from './http/auth.js';
import { handleErrors, sendClientError, sendError } from './http/errors.js';
import { observeRequests, requestId } from './http/observe.js';
import { Metrics } from './metrics.js';
import { describeRoutes } from './openapi.js';
import type { Context, Routes } from './routes/context.js';
import { decodeRoutes } from './routes/decode.js';
import { embeddingsRoutes, modelRoutes } from './routes/openai.js';
import { pageRoutes } from './routes/pages.js';
import { probeRoutes, statusRoutes } from './routes/status.js';
import { streamRoutes } from './routes/stream.js';
import { NPY_HEADERS, textRoutes } from './routes/text.js';
import type { Settings } from './settings.js';

export interface Service {
  app: FastifyInstance;
  /** Refuses new work, finishes what was accepted, then closes every connection. */
  stop: () => Promise<void>;
}

/** The whole service, not yet listening. */
export async function buildApp(
  tokun: Tokun,
  settings: Settings,
  logger?: FastifyBaseLogger,
): Promise<Service> {
  const app = createFastify(settings, logger);
  const admission = new Admission(settings);
  const context: Context = { tokun, settings, admission, metrics: new Metrics(admission.capacity.used) };
  const mount = (scope: FastifyInstance, groups: Routes[]): void => {
    for (const routes of groups) {
      scope.register(async (own) => routes(own.withTypeProvider<ZodTypeProvider>(), context));
    }
  };

  observeRequests(app, context.metrics);
  handleErrors(app);
  if (settings.corsOrigin) {
    await app.register(cors, {
      origin: settings.corsOrigin.includes('*') ? '*' : settings.corsOrigin,
      exposedHeaders: ['retry-after', 'x-request-id', ...Object.values(NPY_HEADERS)],
      maxAge: 600,
      strictPreflight: false,
    });
  }
  await describeRoutes(app, tokun);

  mount(app, [probeRoutes, pageRoutes]);
  app.register(async (keyed) => {
    if (settings.apiKey) requireKey(keyed, settings.apiKey);
    mount(keyed, [statusRoutes, modelRoutes]);
    keyed.register(async (admitted) => {
      admission.guard(admitted);
      mount(admitted, [textRoutes, decodeRoutes, streamRoutes, embeddingsRoutes]);
    });
  });

  const unsubscribe = tokun.subscribe((event) => context.metrics.countEvent(event));
  app.addHook('onClose', async () => unsubscribe());
  await app.ready();
  return { app, stop: () => admission.drain().then(() => app.close()) };
}

function createFastify(settings: Settings, logger?: FastifyBaseLogger): FastifyInstance {
  const idleMs = Math.ceil(settings.idleTimeout * 1000);
  // Admission times the requests that it lets in. This ends the upload of one that it refused.
  const uploadMs = Math.ceil(Math.max(settings.requestTimeout, settings.streamTimeout) * 1000) + idleMs;
  const app = fastify({
    loggerInstance: logger,
    logController: new LogController({ disableRequestLogging: true, requestIdLogLabel: 'requestId' }),
    genReqId: requestId,
    connectionTimeout: idleMs,
    keepAliveTimeout: Math.ceil(settings.keepAliveTimeout * 1000),
    requestTimeout: uploadMs,
    http: {
      headersTimeout: idleMs,
      requestTimeout: uploadMs,
      connectionsCheckingInterval: Math.min(idleMs, 5000),
    },
    forceCloseConnections: true, // by the time it closes, Admission has drained
    return503OnClosing: false,
    clientErrorHandler: sendClientError,
    frameworkErrors: (error, request, reply) =>
      void sendError(error, request, reply.header('x-request-id', request.id)),
  });
  app.server.maxConnections = settings.maxConnections;
  app.removeAllContentTypeParsers();
  app.setValidatorCompiler(zodValidator);
  app.setSerializerCompiler(() => JSON.stringify); // the compiler has already held each reply to its schema
  return app;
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
