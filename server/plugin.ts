// What `tokun/fastify` exports.
import type { FastifyPluginAsync } from 'fastify';
import { z } from 'zod';
import { Tokun } from '../index.js';
import { validate } from '../io/validate.js';
import { Admission } from './admission/admission.js';
import { api } from './api.js';
import { pluginOptions, serverOptions, withDerivedLimits } from './settings.js';

/** Each limit is the flag of `tokun serve` with the same name, and has its default. Time-outs are in seconds. */
export interface TokunPluginOptions {
  /** It stays the caller's to dispose of. */
  tokun: Tokun;
  /** The bearer key that the routes require. */
  apiKey?: string;
  maxTokens?: number;
  maxInputs?: number;
  maxStreamBytes?: number;
  maxRequests?: number;
  maxQueuedTokens?: number;
  maxBufferedBytes?: number;
  maxStreams?: number;
  requestTimeout?: number;
  streamTimeout?: number;
}

/** The last three are for Fastify itself. */
const optionsSchema = z.strictObject({
  tokun: z.custom<Tokun>((value) => value instanceof Tokun, 'must be what `await Tokun.load()` gives'),
  ...pluginOptions.shape,
  prefix: z.unknown().optional(),
  logLevel: z.unknown().optional(),
  logSerializers: z.unknown().optional(),
});

/**
 * The routes under /v1, and /info. The server's own routes keep their parsers and their error handler.
 *
 * @example
 * await app.register(tokunPlugin, { prefix: '/tokun', tokun: await Tokun.load() });
 */
export const tokunPlugin: FastifyPluginAsync<TokunPluginOptions> = async (scope, options) => {
  const { tokun } = validate(optionsSchema, options, 'options');
  const settings = withDerivedLimits(serverOptions.parse(pluginOptions.parse(options)));
  // A host's @fastify/swagger could not read these schemas.
  scope.addHook('onRoute', (route) => {
    route.schema = { ...route.schema, hide: true };
  });
  await scope.register(api, { tokun, settings, admission: new Admission(settings) });
};

export default tokunPlugin;
