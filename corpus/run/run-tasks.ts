// Does tasks in this process. Another run on the same folder shares them, task by task.
import { mapAtOnce } from '../../io/overlap.js';
import type { Task } from '../plan.js';
import { pause } from '../scratch/lease.js';
import { isRemote } from '../storage/storage-of.js';
import type { Tracker } from './events.js';
import { runTask, type Run } from './task.js';

/**
 * How many tasks read and embed at once, and how many are under way in all, with those that only sync or upload.
 * Syncing a shard takes about as long as making one, and holds one of Node's four threads for files.
 */
const AT_ONCE = { local: { reading: 1, inAll: 3 }, remote: { reading: 3, inAll: 6 } };

export async function runTasks(run: Run, tasks: Task[], tracker: Tracker): Promise<void> {
  const paths = [run.folder.path, ...run.plan.inputs.map(({ path }) => path)];
  const { reading, inAll } = paths.some(isRemote) ? AT_ONCE.remote : AT_ONCE.local;
  const turns = new Turns(reading);
  let hasFailed = false;

  /** False if the task is in other hands. */
  async function tryTask(task: Task): Promise<boolean> {
    const endTurn = await turns.take();
    try {
      const lease = hasFailed ? undefined : await run.folder.tryLease(task.key);
      if (!lease) return false;
      const onProgress = (bytes: number): void => tracker.advance(task, bytes);
      await runTask(run, task, lease, { onRead: endTurn, onProgress }).finally(() => lease.release());
      tracker.finish(task);
      return true;
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      endTurn();
    }
  }

  let left = tasks;
  for (let rounds = 0; left.length > 0; rounds++) {
    if (rounds === 10) tracker.wait('run');
    if (rounds > 0) await pause(run.signal);
    const done = await mapAtOnce(left, inAll, tryTask);
    left = left.filter((_, i) => !done[i]);
  }
}

/** Lets so many go at once, in the order that they asked. */
class Turns {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  /** Gives the function that ends the turn, which may be called more than once. */
  async take(): Promise<() => void> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    let isOver = false;
    return () => {
      if (isOver) return;
      isOver = true;
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    };
  }
}
