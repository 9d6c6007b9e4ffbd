// Does tasks in this process. Another run on the same folder shares them, task by task.
import type { Tracker } from './events.js';
import type { Task } from '../plan.js';
import { Lease, pause } from '../store/lease.js';
import { runTask, type Run } from './task.js';

/** Syncing a shard takes about as long as making one. Each sync holds one of Node's four threads for files. */
const MOST_SEALING = 2;

export async function runTasks(run: Run, tasks: Task[], tracker: Tracker): Promise<void> {
  /** The tasks before, which are left to write their last shards while the next one keeps the engine busy. */
  const sealing: Promise<void>[] = [];
  try {
    let left = tasks;
    for (let rounds = 0; left.length > 0; rounds++) {
      if (rounds === 10) tracker.wait('run');
      if (rounds > 0) await pause(run.signal);
      const held: Task[] = [];
      for (const task of left) {
        const lease = await Lease.tryTake(run.folder.leases, task.key);
        if (!lease) {
          held.push(task);
          continue;
        }
        await new Promise<void>((onRead, onError) => {
          const done = runTask(run, task, lease, {
            onRead,
            onProgress: (bytes) => tracker.advance(task, bytes),
          })
            .then(() => tracker.finish(task))
            .finally(() => lease.release());
          sealing.push(done);
          done.then(onRead, onError);
        });
        if (sealing.length > MOST_SEALING) await sealing.shift();
      }
      left = held;
    }
    await Promise.all(sealing);
  } finally {
    await Promise.allSettled(sealing);
  }
}
