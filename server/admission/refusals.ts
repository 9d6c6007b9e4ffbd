// A client that retries the moment it is refused sends as fast as it is answered. Were every 429 sent at once,
// a few dozen such clients would keep the server too busy refusing to finish the work that it has accepted.
import type { FastifyReply } from 'fastify';
import { whenEnded } from '../http/ending.js';

/** Each gap is about twenty times the work of what it follows, so refusals take a twentieth of a core. */
const GAP_MS = { request: 3, droppedMegabyte: 20, parsedMegabyte: 200 };
/** Even when thousands are waiting. */
const MAX_WAIT_MS = 5000;

/** Spaces out the replies to requests that are refused for overload. One that comes alone does not wait. */
export class Refusals {
  private readonly waiting = new Set<() => void>();
  private next = 0;

  /** Resolves when the reply may be sent, or its client has gone. `readBytes` is how much of the body was taken in. */
  async wait(reply: FastifyReply, readBytes: number): Promise<void> {
    // A body's announced size is only a claim, so it cannot make others wait for long.
    const dropped = Math.min(Number(reply.request.headers['content-length'] ?? 0), 50e6);
    const gap = (dropped * GAP_MS.droppedMegabyte + readBytes * GAP_MS.parsedMegabyte) / 1e6;
    const now = performance.now();
    const wait = Math.min(Math.max(this.next - now, 0), MAX_WAIT_MS);
    this.next = now + wait + GAP_MS.request + gap;
    if (wait === 0) return;
    await new Promise<void>((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.waiting.delete(end);
        resolve();
      };
      const timer = setTimeout(end, wait);
      this.waiting.add(end);
      whenEnded(reply, end);
    });
  }

  /** Ends every wait now. */
  flush(): void {
    for (const end of this.waiting) end();
  }
}
