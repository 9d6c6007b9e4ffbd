// What a run reports as it goes.
import { inputBytes, type Task } from '../plan.js';
import type { Input } from '../read/input.js';
import type { Omission } from '../read/layouts/table.js';
import type { CorpusSign } from '../signs/corpus-signs.js';

/** Another run on the same folder, a worker to connect, or Redis to answer. */
type Holdup = 'run' | 'workers' | 'redis';

interface PlannedInput extends Pick<Input, 'name' | 'bytes' | 'format' | 'encoding' | 'field'> {
  /** The key that a JSON file has its records under. */
  recordsKey?: string;
}

export type CorpusEvent =
  /** In bytes of the input files, as they are hashed. */
  | { type: 'planning'; done: number; total: number }
  | {
      type: 'planned';
      inputs: PlannedInput[];
      /** The files of folders and archives that are not their data, such as a README. */
      leftOut: string[];
      /** The same files, each with the reason. */
      omissions: Omission[];
      /** Reasons to think that the inputs are misread, but for those that the options accept. */
      signs: CorpusSign[];
      tasks: number;
      /** Fewer than `tasks` when the run resumes. */
      tasksLeft: number;
      /** An estimate, from a sample of each input. */
      outputBytes: number;
      freeBytes: number;
    }
  /** In bytes of input, over the tasks that this call has to do. For compressed input, `total` is an estimate. */
  | { type: 'progress'; done: number; total: number }
  | { type: 'waiting'; for: Holdup };

export interface Tracker {
  /** `bytes` of the task's input have been read. */
  advance(task: Task, bytes: number): void;
  finish(task: Task): void;
  /** All that is left is in other hands. */
  wait(holdup: Holdup): void;
}

export function trackProgress(tasks: Task[], onEvent: (event: CorpusEvent) => void): Tracker {
  const sizeOf = (task: Task): number => inputBytes(task) + 1; // so that only its end completes it
  const total = tasks.reduce((sum, task) => sum + sizeOf(task), 0);
  const reached = new Map<Task, number>();
  let done = 0;
  const reach = (task: Task, bytes: number): void => {
    done += bytes - (reached.get(task) ?? 0);
    reached.set(task, bytes);
    onEvent({ type: 'progress', done, total });
  };
  return {
    advance: (task, bytes) => reach(task, Math.min(bytes, sizeOf(task) - 1)),
    finish: (task) => reach(task, sizeOf(task)),
    wait: (holdup) => onEvent({ type: 'waiting', for: holdup }),
  };
}
