// What the dispatcher and its workers share.
import { setTimeout } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { z } from 'zod';
import { reasonOf, TokunError, type ErrorCode } from '../../pipeline/errors.js';

export const QUEUE = 'tokun-corpus';
const CONNECT_MS = 10_000;

/** Only a pointer into the plan, which is in the folder. No text passes through Redis. */
export const jobSchema = z.object({
  folder: z.string(),
  number: z.int().min(0),
  key: z.string(),
});
export type JobData = z.output<typeof jobSchema>;

/** BullMQ keeps only the message of a job's error, so the code goes in front of it. */
export function reasonFor(error: unknown): string {
  return error instanceof TokunError
    ? `${error.code}: ${error.message}`
    : `engine_failed: A task failed on its workers: ${reasonOf(error)}.`;
}

/** A reason with no code is BullMQ's own, as for a task that has killed worker after worker. */
export function failureOf(reason = ''): TokunError {
  const [, code, message] = /^([a-z_]+): (.*)/.exec(reason) ?? [];
  return code ? new TokunError(code as ErrorCode, message) : failureOf(reasonFor(reason));
}

/** ioredis waits for ever on a server that is away or silent. */
export function endsWithin(milliseconds: number, work: Promise<unknown>): Promise<boolean> {
  const timer = new AbortController();
  return Promise.race([work.then(() => true), setTimeout(milliseconds, false, timer)]).finally(() =>
    timer.abort(),
  );
}

/** Fails at once if the server cannot be reached. A connection lost later is retried for ever. */
export async function connect(url: string): Promise<Redis> {
  const redis = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null });
  let cause: unknown;
  redis.on('error', (error: Error & { code?: string }) => (cause ??= error.code ?? error));
  try {
    if (!(await endsWithin(CONNECT_MS, redis.connect()))) throw new Error('it does not answer');
    if (cause) throw new Error('the server refused'); // such as a database that it does not have
    return redis;
  } catch (error) {
    redis.disconnect();
    // The URL may hold a password, so only its host is shown.
    throw new TokunError(
      'queue_unavailable',
      `Cannot reach Redis at ${new URL(url).host}: ${reasonOf(cause ?? error)}.`,
    );
  }
}
