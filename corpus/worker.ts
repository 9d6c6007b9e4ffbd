import { z } from 'zod';
import type { Tokun } from '../index.js';
import { validate } from '../io/validate.js';
import { redisOption } from './options.js';

export interface WorkerOptions {
  /** A redis:// or rediss:// URL. For Redis Cluster, that of any one node. */
  redis: string;
  /** Stops the worker. The task under way goes back in the queue. */
  signal?: AbortSignal;
  /** Hears of each task that it has finished or failed. */
  onTask?: (report: { folder: string; task: number; error?: string }) => void;
  /** Hears why it has to wait for Redis, such as "it is a read-only replica", and again if the reason changes. */
  onWait?: (reason: string) => void;
  /** Hears when that wait is over. */
  onResume?: () => void;
}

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
