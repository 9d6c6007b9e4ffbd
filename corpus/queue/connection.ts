// What the dispatcher and its workers share.
import { Redis } from 'ioredis';
import { z } from 'zod';
import { reasonOf, TokunError } from '../../pipeline/errors.js';

export const QUEUE = 'tokun-corpus';

/** Only a pointer into the plan, which is in the folder. No text passes through Redis. */
export const jobSchema = z.object({
  folder: z.string(),
  model: z.string(),
  number: z.int().min(0),
  key: z.string(),
});
export type JobData = z.output<typeof jobSchema>;

/** Fails at once if the server cannot be reached. A connection lost later is retried for ever. */
export async function connect(url: string): Promise<Redis> {
  const redis = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null });
  let cause: unknown;
  redis.on('error', (error: Error & { code?: string }) => (cause ??= error.code ?? error));
  try {
    await redis.connect();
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
