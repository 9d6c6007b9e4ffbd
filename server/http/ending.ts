import type { Socket } from 'node:net';
import type { FastifyReply } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';

/** Node queues pipelined requests without bound, and each holds memory until its turn to reply. */
const MAX_PIPELINED = { perConnection: 32, inAll: 1024 };
let pipelined = 0;

/** Only a reply that nobody will read carries it, so one instance serves. */
export const CLIENT_GONE = new TokunError('request_timeout', 'The client closed the connection.');

const openOn = new WeakMap<Socket, Map<FastifyReply, (() => void)[]>>();

/**
 * Calls `listener` once, when the reply has been sent or can no longer be. The reply's 'close' event is not
 * enough: one that is queued behind another on its connection gets none when the client leaves.
 */
export function whenEnded(reply: FastifyReply, listener: () => void): void {
  const { socket } = reply.request.raw;
  if (socket.destroyed) return queueMicrotask(listener);

  const open = openOn.get(socket) ?? watch(socket);
  const listeners = open.get(reply);
  if (listeners) return void listeners.push(listener);
  open.set(reply, [listener]);
  reply.raw.once('close', () => end(open, reply));
  if (open.size === 1) return;
  if (++pipelined > MAX_PIPELINED.inAll || open.size > MAX_PIPELINED.perConnection) socket.destroy();
}

function watch(socket: Socket): Map<FastifyReply, (() => void)[]> {
  const open = new Map<FastifyReply, (() => void)[]>();
  openOn.set(socket, open);
  socket.once('close', () => open.forEach((_, reply) => end(open, reply)));
  return open;
}

function end(open: Map<FastifyReply, (() => void)[]>, reply: FastifyReply): void {
  const listeners = open.get(reply);
  if (open.delete(reply) && open.size > 0) pipelined--;
  listeners?.forEach((listener) => listener());
}
