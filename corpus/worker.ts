import { z } from 'zod';
import type { Tokun } from '../index.js';
import { validate } from '../pipeline/validate.js';
import { redisOption } from './options.js';

export interface WorkerOptions {
  /** A redis:// or rediss:// URL. */
  redis: string;
  /** Stops the worker. The task under way goes back in the queue. */
  signal?: AbortSignal;
  /** Hears of each task that it has finished or failed. */
  onTask?: (report: { folder: string; task: number; error?: string }) => void;
}

/** Does queued tasks until `signal` aborts. Rejects if they need other weights. */
export async function runCorpusWorker(tokun: Tokun, options: WorkerOptions): Promise<void> {
  validate(z.object({ redis: redisOption }), options, 'options');
  const { serveQueue } = await import('./queue/worker.js');
  await serveQueue(tokun, options);
}
