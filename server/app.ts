import cors from '@fastify/cors';
import fastify, { LogController, type FastifyBaseLogger, type FastifyInstance } from 'fastify';
import type { Tokun } from '../index.js';
import { Admission } from './admission/admission.js';
import { api, useZod } from './api.js';
import { askForBodiesLate } from './http/continue.js';
import { handleErrors, sendClientError, sendError } from './http/errors.js';
import { observeRequests, requestId } from './http/observe.js';
import { Metrics } from './metrics.js';
import { describeRoutes } from './openapi.js';
import { mount, type Context } from './routes/context.js';
import { NPY_HEADERS } from './routes/embed.js';
import { pageRoutes } from './routes/pages.js';
import { metricsRoutes, probeRoutes } from './routes/status.js';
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
  const metrics = new Metrics(admission.capacity.used);
  const context: Context = { tokun, settings, admission };

  observeRequests(app, metrics);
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

  app.register(api, context);
  mount(app, context, [probeRoutes, metricsRoutes(metrics), pageRoutes]);

  const unsubscribe = tokun.subscribe((event) => metrics.countEvent(event));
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
  askForBodiesLate(app.server);
  useZod(app);
  return app;
}
