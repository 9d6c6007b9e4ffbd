// Queues tasks on BullMQ, and waits for workers to do them. The folder, not Redis, says what is done, so
// either may be restarted.
import { createHash } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { TokunError, type ErrorCode } from '../../pipeline/errors.js';
import type { Task } from '../plan.js';
import type { Tracker } from '../run-tasks.js';
import type { Run } from '../task.js';
import { connect, QUEUE, type JobData } from './connection.js';

const POLL_MS = 250;
const JOB_OPTIONS = { attempts: 3, backoff: 1000, removeOnComplete: true, removeOnFail: { age: 86_400 } };

export async function dispatchTasks(run: Run, tasks: Task[], tracker: Tracker, url: string): Promise<void> {
  const { folder, plan, signal } = run;
  const connection = await connect(url);
  const queue = new Queue<JobData>(QUEUE, { connection }).on('error', () => undefined); // it reconnects
  const prefix = createHash('sha256').update(folder.path).digest('hex').slice(0, 12);
  const idOf = ({ key }: Task): string => `${prefix}-${key}`;
  // BullMQ ignores a job whose id it has already.
  const add = (left: Task[]): Promise<unknown> =>
    queue.addBulk(
      left.map((task) => ({
        name: 'embed',
        data: { folder: folder.path, model: plan.model, number: task.number, key: task.key },
        opts: { ...JOB_OPTIONS, jobId: idOf(task) },
      })),
    );
  const withdraw = (left: Task[]): Promise<unknown> =>
    Promise.all(left.map((task) => queue.remove(idOf(task))));

  let left = tasks;
  try {
    await withdraw(left); // an earlier run's failures
    await add(left);
    for (let polls = 0; left.length > 0 && !(await folder.isFinished()); polls++) {
      await setTimeout(POLL_MS, undefined, { signal });
      const counts = await queue.getJobCounts('waiting', 'active', 'delayed', 'failed');
      const still = new Set(await folder.unfinished(left));
      for (const task of left) if (!still.has(task)) tracker.finish(task);
      left = [...still];

      const ids = new Set(counts.failed > 0 ? left.map(idOf) : []);
      const failed = ids.size > 0 && (await queue.getFailed()).find((job) => ids.has(job?.id ?? ''));
      if (failed) {
        await withdraw(left);
        throw failureOf(failed.failedReason);
      }
      if (counts.waiting + counts.active + counts.delayed === 0) await add(left); // Redis lost them
      if (polls === 4 && counts.active === 0 && left.length === tasks.length) tracker.wait();
    }
  } finally {
    await queue.close();
    connection.disconnect();
  }
}

/** Workers put the error's code first. */
function failureOf(reason = ''): TokunError {
  const [, code = 'engine_failed', message = `A task failed on its workers: ${reason}.`] =
    /^(\w+): (.*)/.exec(reason) ?? [];
  return new TokunError(code as ErrorCode, message);
}
