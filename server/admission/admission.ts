// Lets a request in, or refuses it, and sees to it that whatever is let in comes to an end. In order:
//
// 1. `admit` gives it a share of the capacity (capacity.ts), and a deadline.
// 2. Its share grows as its body arrives, and again when its work is queued (queue.ts).
// 3. If there is no room at any step, it gets a 429, at a pace that spares the server (refusals.ts).
// 4. When its reply has gone, or its client has, the share is given back.
import { setImmediate } from 'node:timers/promises';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';
import { CLIENT_GONE, whenEnded } from '../http/ending.js';
import { ticketOf, tickets } from '../http/ticket.js';
import type { Limits } from '../settings.js';
import { Capacity, Share } from './capacity.js';
import { Refusals } from './refusals.js';

export class Admission {
  readonly capacity: Capacity;
  private readonly refusals = new Refusals();
  private drained: Promise<void> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(private readonly settings: Limits) {
    this.capacity = new Capacity(settings);
  }

  /** Puts every route of `scope` behind this. Those that stream a corpus have limits of their own. */
  guard(scope: FastifyInstance, { stream = false } = {}): void {
    scope.addHook('onRequest', async (request, reply) => this.admit(request, reply, stream));
    scope.addHook('onError', async (request, reply, error) => {
      if (error instanceof TokunError && error.code === 'overloaded') await this.refuse(request, reply);
    });
  }

  /** Refuses new requests, and resolves when the last byte of every accepted one has been sent. */
  drain(): Promise<void> {
    this.refusals.flush();
    this.drained ??= new Promise<void>((resolve) => {
      this.onIdle = resolve;
      if (this.capacity.used.requests === 0) resolve();
    }).then(() => setImmediate()); // for the refusals to be written
    return this.drained;
  }

  checkOpen(): void {
    if (this.drained) {
      throw new TokunError('shutting_down', 'The server is shutting down. Try again shortly.');
    }
  }

  /** A refusal that waits for its turn holds nothing. */
  private async refuse(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    if (this.drained) return;
    const { share } = ticketOf(request);
    const readBytes = share.held.bytes;
    request.body = undefined;
    share.end();
    await this.refusals.wait(reply, readBytes);
  }

  private admit(request: FastifyRequest, reply: FastifyReply, stream: boolean): void {
    this.checkOpen();
    const controller = new AbortController();
    const share = new Share(this.capacity);
    tickets.set(request, { share, cancelled: controller.signal });
    share.hold('requests', 1);

    const expire = (limit: string): void => {
      if (reply.raw.headersSent) return void request.raw.socket.destroy();
      controller.abort(
        request.raw.complete
          ? new TokunError(
              'deadline_exceeded',
              `The request could not be finished within ${limit}. Try again, or split it.`,
            )
          : new TokunError('request_timeout', `The body did not arrive within ${limit}.`),
      );
    };
    const { idleTimeout, requestTimeout, streamTimeout } = this.settings;
    const seconds = stream ? streamTimeout : requestTimeout;
    const flag = stream ? '--stream-timeout' : '--request-timeout';
    const deadline = setTimeout(expire, seconds * 1000, `${seconds} s (${flag})`);
    // A silent connection is the client's fault only while it owes us bytes, or has bytes to read.
    reply.raw.on('timeout', () => {
      if (!request.raw.complete || reply.raw.writableLength > 0) {
        expire(`${idleTimeout} s of its last byte (--idle-timeout)`);
      }
    });

    whenEnded(reply, () => {
      clearTimeout(deadline);
      if (!reply.raw.writableEnded) controller.abort(CLIENT_GONE);
      share.end();
      if (this.capacity.used.requests === 0) this.onIdle?.();
    });
    if (stream) share.hold('streams', 1);
  }
}
