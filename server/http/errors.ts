// Every failure becomes a reply here.
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { finished } from 'node:stream/promises';
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';
import { errorBody, statusOf } from '../error-reply.js';
import { waitsToBeAsked } from './continue.js';
import { CLIENT_GONE } from './ending.js';
import { JSON_TYPE } from './send.js';
import { tickets } from './ticket.js';

/** The code of the error that each request got, for the log. */
export const failures = new WeakMap<FastifyRequest, string>();

/** For tokun's routes in any server. An error that is not about their input goes on to the server's own handler. */
export function handleOwnErrors(scope: FastifyInstance): void {
  scope.setErrorHandler((error: FastifyError, request, reply) => {
    if (error instanceof TokunError || String(error.code).startsWith('FST_ERR_CTP_')) {
      return sendError(error, request, reply);
    }
    throw error;
  });
}

export function handleErrors(app: FastifyInstance): void {
  app.setErrorHandler(sendError);
  app.setNotFoundHandler((request, reply) => {
    const [url] = request.url.split('?');
    const allowed = (['GET', 'POST'] as const).find((method) => app.hasRoute({ method, url }));
    if (!allowed) throw new TokunError('not_found', 'There is no such route. /docs lists them.');
    reply.header('allow', allowed === 'GET' ? 'GET, HEAD' : allowed);
    throw new TokunError('method_not_allowed', `This route takes ${allowed}.`);
  });
}

export async function sendError(
  thrown: Error,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const error = thrown instanceof TokunError ? thrown : translate(thrown, request);
  const status = statusOf(error);
  failures.set(request, error.code);
  if (error.code === 'engine_failed' || error.code === 'file_error') request.log.error(error.message);

  // Many clients send their whole body before they read. Closing on them would replace this reply with a
  // reset, so the rest of the body is read and dropped: after the reply if the connection is to be kept.
  reply.removeHeader('connection');
  if (status === 408 || waitsToBeAsked(request.raw)) {
    if (request.raw.httpVersionMajor === 1) reply.header('connection', 'close');
  } else if (reply.raw.shouldKeepAlive === false && !request.raw.complete) {
    const signal = tickets.get(request)?.cancelled;
    await finished(request.raw.resume(), { signal }).catch(() => undefined);
  }
  if (status === 401) reply.header('www-authenticate', 'Bearer');
  if (status === 429 || status === 503) reply.header('retry-after', 1);
  return reply
    .code(status)
    .type(JSON_TYPE)
    .send(JSON.stringify(errorBody(error)));
}

/** Fastify's messages can quote the URL or a header, so they are neither logged nor passed on. */
function translate(error: Partial<FastifyError>, request: FastifyRequest): TokunError {
  const { statusCode = 500 } = error;
  if (statusCode === 415) {
    const types = request.routeOptions.schema?.consumes ?? ['application/json'];
    return new TokunError('unsupported_media_type', `Content-Type must be ${types.join(' or ')}.`);
  }
  if (statusCode === 403 || statusCode === 404) return new TokunError('not_found', 'There is no such file.');
  if (error.code === 'ERR_STREAM_PREMATURE_CLOSE') return CLIENT_GONE;
  if (statusCode < 500) {
    return new TokunError('invalid_input', `The request is malformed (${error.code ?? statusCode}).`);
  }
  // The frames locate the bug. The message might hold a user's text.
  const frames = error.stack
    ?.replace(error.message ?? '', '')
    .split('\n')
    .slice(1);
  request.log.error({ error: { name: error.name, code: error.code, frames } }, 'unexpected error');
  return new TokunError(
    'internal_error',
    `The server failed. Its log has the details, under request ${request.id}.`,
  );
}

/** Answers what Node's HTTP parser refused, which never became a request. */
export function sendClientError({ code }: { code?: string }, socket: Socket): void {
  let error = new TokunError('invalid_input', 'The request is not valid HTTP.');
  if (code === 'HPE_HEADER_OVERFLOW') {
    error = new TokunError('headers_too_large', 'The URL and headers are too large. Send text in the body.');
  } else if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    error = new TokunError('request_timeout', 'The request did not arrive in time.');
  }
  // Node's own handler looks at this private field too: a reply under way must not be written into.
  const replying = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage?.headersSent;
  if (socket.writable && !replying) {
    const status = statusOf(error);
    const body = JSON.stringify(errorBody(error));
    const head = [
      `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
      `content-type: ${JSON_TYPE}`,
      `content-length: ${body.length}`,
    ];
    socket.write([...head, 'connection: close', '', body].join('\r\n'));
  }
  socket.destroy();
}
