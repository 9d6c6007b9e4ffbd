import { z } from 'zod';
import type { Tokun } from '../index.js';
import { validate } from '../io/validate.js';
import { redisOption, type WorkerOptions } from './options.js';

/**
 * Does the tasks that `embedCorpus` queues on Redis, until `signal` aborts. Rejects if they need other weights.
 *
 * @example
 * await runCorpusWorker(tokun, { redis: 'redis://127.0.0.1:6379', signal: stop.signal });
 */
export async function runCorpusWorker(tokun: Tokun, options: WorkerOptions): Promise<void> {
  validate(z.object({ redis: redisOption }), options, 'options');
  const { serveQueue } = await import('./queue/worker.js');
  await serveQueue(tokun, options);
}
