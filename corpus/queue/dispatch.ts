// Queues tasks on BullMQ, and waits for workers to do them. The folder, not Redis, says what is done, so
// either may be restarted.
import { createHash } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { TokunError } from '../../pipeline/errors.js';
import type { Tracker } from '../run/events.js';
import type { Task } from '../plan.js';
import type { Run } from '../run/task.js';
import { isRemote } from '../storage/storage-of.js';
import type { Folder } from '../store/folder.js';
import { checkWritable, explain, stayConnected, type QueueLink } from './connection.js';
import { failureOf, PLAN_JOB, QUEUE, type JobData } from './jobs.js';

const POLL_MS = 250;
/** How long a wait must be to get a mention. */
const POLLS_FOR = { workers: 4, redis: 20 };
/** Listing a bucket costs money, so it is done on only one poll in so many. */
const POLLS_FOR_LISTING = 4;
const JOB_OPTIONS = { attempts: 3, backoff: 1000, removeOnComplete: true, removeOnFail: { age: 86_400 } };
const MAX_INVITATIONS = 1024;
/** What Redis answers during a failover or a restart. */
const TEMPORARY = /\b(READONLY|LOADING|MASTERDOWN|NOREPLICAS|CLUSTERDOWN|TRYAGAIN|MOVED|ASK|BUSY)\b/;

/** Resolves once the folder holds every one of the tasks, whoever did them. */
export async function dispatchTasks(
  { folder, signal }: Run,
  tasks: Task[],
  tracker: Tracker,
  url: string,
): Promise<void> {
  const finished = new AbortController();
  let left = tasks;
  let begun = false;
  let polls = 0;
  /** In polls: when the tasks were first queued, and when Redis last answered. */
  let queuedAt: number | undefined;
  let answeredAt = 0;

  async function keepQueued(link: QueueLink): Promise<void> {
    const queue = new Queue<JobData>(QUEUE, link).on('error', () => undefined); // a request fails too
    const jobs = new Jobs(queue, folder.path);
    const hangUp = (): void => link.connection.disconnect(); // on a request that is never answered
    finished.signal.addEventListener('abort', hangUp);
    try {
      for (;;) {
        await checkWritable(link);
        await (queuedAt === undefined ? jobs.replace(left) : jobs.check(left));
        queuedAt ??= polls;
        answeredAt = polls;
        begun ||= jobs.begun;
        await setTimeout(POLL_MS, undefined, finished);
      }
    } catch (error) {
      // At the start, a replica is more likely a wrong URL than a failover.
      if (!isRefusal(error) || (queuedAt !== undefined && TEMPORARY.test(error.message))) throw error;
      throw new TokunError('queue_unavailable', `Redis refused the queue's work: ${explain(error)}.`);
    } finally {
      finished.signal.removeEventListener('abort', hangUp);
      await queue.close();
    }
  }

  // Not awaited, so that the folder is still watched while Redis is away.
  let failure: Error | undefined;
  stayConnected(url, finished.signal, keepQueued).catch((error: Error) => (failure = error));
  try {
    while (left.length > 0 && !(await folder.isFinished())) {
      await setTimeout(POLL_MS);
      polls++;
      signal?.throwIfAborted();
      if (failure) throw failure;
      const isListed = !isRemote(folder.path) || polls % POLLS_FOR_LISTING === 0;
      const still = new Set(isListed ? await folder.unfinished(left) : left);
      for (const task of left) if (!still.has(task)) tracker.finish(task);
      left = [...still];

      begun ||= left.length < tasks.length;
      if (polls - answeredAt === POLLS_FOR.redis) tracker.wait('redis');
      if (polls - POLLS_FOR.workers === queuedAt && !begun) tracker.wait('workers');
    }
  } finally {
    finished.abort();
  }
}

/** Asks workers to help plan, until `signal` aborts. The plan does not need them, so any failure is left for later. */
export function inviteWorkers(folder: Folder, count: number, url: string, signal: AbortSignal): void {
  async function invite(link: QueueLink): Promise<void> {
    const queue = new Queue<JobData>(QUEUE, link).on('error', () => undefined);
    const hangUp = (): void => link.connection.disconnect();
    signal.addEventListener('abort', hangUp);
    try {
      await new Jobs(queue, folder.path).invite(Math.min(count, MAX_INVITATIONS));
    } finally {
      signal.removeEventListener('abort', hangUp);
      await queue.close();
    }
  }
  stayConnected(url, signal, invite).catch(() => undefined);
}

/** Redis answered with an error, or BullMQ finds it too old. Anything else is the connection's failure. */
function isRefusal(error: unknown): error is Error {
  return error instanceof Error && (error.name === 'ReplyError' || error.message.startsWith('Redis version'));
}

/** One folder's jobs, in a queue that it may share. */
class Jobs {
  /** Whether any worker has been seen at work. */
  begun = false;
  private readonly prefix: string;

  constructor(
    private readonly queue: Queue<JobData>,
    private readonly folder: string,
  ) {
    this.prefix = createHash('sha256').update(folder).digest('hex').slice(0, 12);
  }

  /** In place of an earlier run's, which may have failed. */
  async replace(tasks: Task[]): Promise<void> {
    await this.withdraw(tasks);
    await this.add(tasks);
  }

  /** A worker that takes one helps for as long as there is anything to read. */
  async invite(count: number): Promise<void> {
    await this.queue.addBulk(
      Array.from({ length: count }, (_, number) => ({
        name: PLAN_JOB,
        data: { folder: this.folder, number, key: PLAN_JOB },
        opts: { removeOnComplete: true, removeOnFail: true, jobId: `${this.prefix}-${PLAN_JOB}-${number}` },
      })),
    );
  }

  /** Throws if one of the tasks has failed, and queues them again if Redis has lost them. */
  async check(tasks: Task[]): Promise<void> {
    const counts = await this.queue.getJobCounts('waiting', 'active', 'delayed', 'failed');
    this.begun ||= counts.active > 0;
    if (counts.failed > 0) {
      const ids = new Set(tasks.map((task) => this.idOf(task)));
      const failed = (await this.queue.getFailed()).find((job) => ids.has(job?.id ?? ''));
      if (failed) {
        await this.withdraw(tasks);
        throw failureOf(failed.failedReason);
      }
    }
    if (counts.waiting + counts.active + counts.delayed === 0) await this.replace(tasks);
  }

  /** BullMQ ignores a job whose id it has already. */
  private async add(tasks: Task[]): Promise<void> {
    await this.queue.addBulk(
      tasks.map((task) => ({
        name: 'embed',
        data: { folder: this.folder, number: task.number, key: task.key },
        opts: { ...JOB_OPTIONS, jobId: this.idOf(task) },
      })),
    );
  }

  private async withdraw(tasks: Task[]): Promise<void> {
    await Promise.all(tasks.map((task) => this.queue.remove(this.idOf(task))));
  }

  private idOf({ key }: Task): string {
    return `${this.prefix}-${key}`;
  }
}
