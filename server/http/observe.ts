// One log line and one count for each request. Neither takes anything from the URL, headers or body,
// which may hold a user's text.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { FastifyInstance } from 'fastify';
import type { Metrics } from '../metrics.js';
import { whenEnded } from './ending.js';
import { failures } from './errors.js';
import { tickets } from './ticket.js';

/** nginx's status for a reply that was not sent in full. */
const CUT_OFF = 499;
const POLLED = new Set(['/health', '/ready', '/metrics']);

/** A caller's id is kept if it looks like one. */
export function requestId({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && /^[\w.:=-]{1,128}$/.test(given) ? given : randomUUID();
}

export function observeRequests(app: FastifyInstance, metrics: Metrics): void {
  app.addHook('onRequest', (request, reply, done) => {
    const started = performance.now();
    let sent = false;
    reply.header('x-request-id', request.id).header('x-content-type-options', 'nosniff');
    reply.raw.once('finish', () => (sent = true));
    whenEnded(reply, () => {
      const { method } = request;
      const tokens = tickets.get(request)?.tokens;
      const error = sent ? failures.get(request) : undefined;
      const route = request.routeOptions.url ?? 'unknown';
      const status = sent ? reply.statusCode : CUT_OFF;
      const ms = Math.round((performance.now() - started) * 10) / 10;
      metrics.countRequest(route, status, ms / 1000);
      const level = POLLED.has(route) && status === 200 ? 'debug' : 'info';
      request.log[level]({ method, route, status, ms, tokens, error }, 'request');
    });
    done();
  });
}
