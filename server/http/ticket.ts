// What tokun knows of a request that it has let in. It is kept beside the request, and not on it, since a host's
// own decorators may have any name.
import type { FastifyRequest } from 'fastify';
import type { Share } from '../admission/capacity.js';

export interface Ticket {
  share: Share;
  /** Aborts when the client has gone, or time is up. */
  cancelled: AbortSignal;
  /** The tokens that it asked the engine for, for the log. */
  tokens?: number;
}

export const tickets = new WeakMap<FastifyRequest, Ticket>();

/** For routes behind an Admission, which gives each request its ticket first. */
export function ticketOf(request: FastifyRequest): Ticket {
  return tickets.get(request)!;
}
