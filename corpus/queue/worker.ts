import { UnrecoverableError, WaitingError, Worker, type Job } from 'bullmq';
import type { Tokun } from '../../index.js';
import { reasonOf, TokunError } from '../../pipeline/errors.js';
import type { Plan } from '../plan.js';
import { PLAN, type Folder } from '../store/folder.js';
import { openFolder } from '../store/open-folder.js';
import { writeFailure } from '../store/write-failure.js';
import { helpPlan } from '../run/make-plan.js';
import { runTask } from '../run/task.js';
import type { WorkerOptions } from '../options.js';
import { checkWritable, endsWithin, explain, stayConnected, type QueueLink } from './connection.js';
import { jobSchema, PLAN_JOB, QUEUE, reasonFor, type JobData } from './jobs.js';

/** A killed worker's task is back in the queue within about 20 s. Its lease guards against a false alarm. */
const STALLING = { lockDuration: 12_000, stalledInterval: 4000, maxStalledCount: 10 };
/** To hand a task back. If Redis is away for longer, the task stalls, as a killed worker's does. */
const CLOSE_MS = 5000;

/** Does queued tasks, one at a time, until `signal` aborts or a task needs weights that it cannot get. */
export async function serveQueue(tokun: Tokun, options: WorkerOptions): Promise<void> {
  const { redis, signal, onTask, onWait, onResume } = options;
  const plans = new PlanCache();
  const refusal = new AbortController();
  const stopping = AbortSignal.any([refusal.signal, ...(signal ? [signal] : [])]);

  async function work(job: Job<JobData>, token?: string): Promise<void> {
    // Redis may have evicted the job's data. Once the job is gone too, the run that asked queues it again.
    const { data } = jobSchema.safeParse(job.data);
    if (!data) return;
    const { folder: path, number, key } = data;
    const folder = openFolder(path);
    try {
      stopping.throwIfAborted();
      if (await folder.isFinished()) return;
      if (job.name === PLAN_JOB) return await helpPlan(folder, stopping);
      const plan = await plans.get(folder);
      const task = plan.tasks.at(number);
      if (task?.key !== key) return; // the folder has been planned anew
      // Only now: a job that an abandoned run left in the queue must not turn workers away.
      if (!tokun.models.some(({ model }) => model === plan.model)) {
        const message = `The queued tasks need ${JSON.stringify(plan.model)}, but this worker has ${tokun.info.model}. Give it the same \`weights\`.`;
        refusal.abort(new TokunError('model_mismatch', message));
        refusal.signal.throwIfAborted();
      }
      const run = { tokun: await tokun.forModel(plan.model), folder, plan, signal: stopping };
      const lease = await folder.lease(key, stopping);
      await runTask(run, task, lease).finally(() => lease.release());
      onTask?.({ folder: path, task: number });
    } catch (thrown) {
      if (stopping.aborted) {
        await job.moveToWait(token); // for another worker, and without counting as an attempt
        throw new WaitingError();
      }
      const error = writeFailure(folder, thrown);
      onTask?.({ folder: path, task: number, error: reasonOf(error) });
      const hopeless = error instanceof TokunError && error.code === 'invalid_record';
      throw new (hopeless ? UnrecoverableError : Error)(reasonFor(error));
    } finally {
      await leaveIfFinished(folder).catch(() => undefined);
    }
  }

  let waitingFor: string | undefined;
  function wait(reason: string): void {
    if (reason !== waitingFor) onWait?.(reason);
    waitingFor = reason;
  }
  function resume(): void {
    if (waitingFor !== undefined) onResume?.();
    waitingFor = undefined;
  }

  /** Rejects at the connection's first error, but only after the task under way, which needs no Redis. */
  async function takeJobs(link: QueueLink): Promise<void> {
    if (!(await endsWithin(CLOSE_MS, checkWritable(link)))) throw new Error('it does not answer');
    stopping.throwIfAborted();
    let underWay: Promise<void> | undefined;
    const worker = new Worker<JobData>(QUEUE, (job, token) => (underWay = work(job, token)), {
      ...link,
      ...STALLING,
      removeOnComplete: { count: 0 }, // a job that was evicted has lost its own options
      runRetryDelay: 100, // its timer outlives a closed worker, and would hold up the exit
    });
    worker.on('active', resume).on('drained', resume);
    const error = await firstError(worker, link, stopping);
    if (error) wait(explain(error));
    await endsWithin(CLOSE_MS, worker.close(error !== undefined));
    if (!error) return;
    link.connection.disconnect();
    await underWay?.catch(() => undefined);
    throw error;
  }

  await stayConnected(redis, stopping, takeJobs, wait);
  refusal.signal.throwIfAborted();
}

async function leaveIfFinished(folder: Folder): Promise<void> {
  if (await folder.isFinished()) await folder.leave();
}

/** Undefined if `signal` aborts first. */
function firstError(
  worker: Worker,
  { connection }: QueueLink,
  signal: AbortSignal,
): Promise<Error | undefined> {
  return new Promise((resolve) => {
    const settle = (error?: Error): void => {
      signal.removeEventListener('abort', onAbort);
      resolve(error);
    };
    const onAbort = (): void => settle();
    signal.addEventListener('abort', onAbort);
    worker.on('error', settle);
    connection.once('end', () => settle(new Error('the connection was lost')));
  });
}

/** A plan can run to megabytes, so it is read again only when it has changed. */
class PlanCache {
  private last?: { version: string; plan: Plan };

  async get(folder: Folder): Promise<Plan> {
    const version = JSON.stringify([folder.path, await folder.storage.stat(folder.inWork(PLAN))]);
    const plan = version === this.last?.version ? this.last.plan : await folder.readPlan();
    if (!plan) {
      const message = `A worker found no plan in ${JSON.stringify(folder.path)}. Workers need the folder and the inputs at the same paths.`;
      throw new TokunError('file_error', message);
    }
    this.last = { version, plan };
    return plan;
  }
}
