// A corpus folder while it is being filled, on a disk or in a bucket. A kill at any step leaves it fit to resume.
//
//   .work/plan.json
//   .work/shards/KEY-PART/   a finished shard's receipt, and its skipped records
//   .work/stopped.json       which input's bad record stopped the last run
//   .work/stream-SHA256      a copy of a stream, or the members of an archive
import { z } from 'zod';
import { absolute, joinLocation } from '../../io/locations.js';
import { mapAtOnce } from '../../io/overlap.js';
import { planSchema, type Plan, type Task } from '../plan.js';
import type { Lease } from '../scratch/lease.js';
import type { WritableStorage } from '../storage/storage.js';
import { readJson } from './json-file.js';
import { MANIFEST, SHARD_FILE, shardSchema, SKIPPED, WORK, type Manifest } from './manifest.js';

export const PLAN = 'plan.json';
export const RECEIPT = 'receipt.json';
export const STOPPED = 'stopped.json';
/** Held to change the plan, or to write the manifest. */
export const PLAN_LEASE = 'plan';

const WORK_FILE = /^(plan\.json|leases|shards|surveys|probes|stopped\.json|stream-[0-9a-f]{64})$/;
const SYSTEM_FILE = /^(lost\+found|\.DS_Store|\.nfs[0-9a-f]+)$/;

export const receiptSchema = z.object({
  shard: shardSchema,
  skipped: z.int(),
  /** Documents and bad records of the task, up to the end of this shard. */
  entries: z.int(),
  last: z.boolean(),
});
export type Receipt = z.output<typeof receiptSchema>;

export abstract class Folder {
  readonly path: string;
  abstract readonly storage: WritableStorage;
  /** How many tasks' receipts to look for at once. */
  abstract readonly lookUps: number;

  /** `name` is for messages. */
  constructor(readonly name: string) {
    this.path = absolute(name);
  }

  /** Gives a folder for unfinished files. Undefined if another run is known to be doing `name`. */
  abstract tryLease(name: string): Promise<Lease | undefined>;
  /** Waits for the same. `meanwhile` is called after each try, with the count of those before it. */
  abstract lease(
    name: string,
    signal?: AbortSignal,
    meanwhile?: (tries: number) => Promise<void>,
  ): Promise<Lease>;
  /** Whether any run is known to be at a task. */
  abstract isBusy(): Promise<boolean>;
  /** Throws if runs could not commit safely here. */
  abstract checkSafe(): Promise<void>;
  abstract freeBytes(): Promise<number>;
  /** False if it was to be the first plan, and another run's came sooner. */
  abstract writePlan(lease: Lease, plan: Plan, isFirst: boolean): Promise<boolean>;
  abstract markStopped(lease: Lease, input: number): Promise<void>;
  /** Before a shard is made: forgets a receipt whose files were lost. */
  abstract forget(task: Task, part: number): Promise<void>;
  /** Makes the files in the local folder `from` a finished shard, unless another run got there first. */
  abstract commit(from: string, receipt: Receipt, task: Task, part: number): Promise<void>;
  abstract writeManifest(lease: Lease, manifest: Manifest): Promise<void>;
  /** Once there is a manifest, or nothing to keep. */
  abstract clearWork(): Promise<void>;
  /** A run's last step, whatever its outcome. */
  abstract leave(): Promise<void>;
  /** Undefined if the shard is not finished, or has since lost a file. */
  protected abstract receipt(task: Task, part: number): Promise<Receipt | undefined>;
  /** What is directly in one of its folders. */
  protected abstract names(folder: string): Promise<string[]>;

  at(name: string): string {
    return joinLocation(this.path, name);
  }

  inWork(...names: string[]): string {
    return joinLocation(this.path, WORK, ...names);
  }

  inShard({ key }: Task, part: number, ...names: string[]): string {
    return this.inWork('shards', `${key}-${part}`, ...names);
  }

  async isFinished(): Promise<boolean> {
    return (await this.storage.stat(this.at(MANIFEST))) !== undefined;
  }

  /** What is here, besides a run's work and what systems leave in any folder. */
  async contents(): Promise<string[]> {
    const [above, inWork] = await Promise.all([this.names(this.path), this.names(this.inWork())]);
    return [
      ...above.filter((name) => name !== WORK && !SYSTEM_FILE.test(name)),
      ...inWork
        .filter((name) => !isWorkFile(name) && !SYSTEM_FILE.test(name))
        .map((name) => `${WORK}/${name}`),
    ];
  }

  readPlan(): Promise<Plan | undefined> {
    return readJson(this.inWork(PLAN), planSchema);
  }

  stoppedBy(): Promise<number | undefined> {
    return readJson(this.inWork(STOPPED), z.int());
  }

  /** Of a task's finished shards, in order. */
  async receipts(task: Task): Promise<Receipt[]> {
    const receipts: Receipt[] = [];
    while (!receipts.at(-1)?.last) {
      const receipt = await this.receipt(task, receipts.length);
      if (!receipt) break;
      receipts.push(receipt);
    }
    return receipts;
  }

  /** The given tasks that are still to be finished. */
  async unfinished(tasks: Task[]): Promise<Task[]> {
    const begun = new Set(await this.names(this.inWork('shards')));
    const isDone = async (task: Task): Promise<boolean> =>
      begun.has(`${task.key}-0`) && (await this.receipts(task)).at(-1)?.last === true;
    const done = await mapAtOnce(tasks, this.lookUps, isDone);
    return tasks.filter((_, i) => !done[i]);
  }

  /** Removes the shards of every task but these. Receipts go first, so that none outlives its files. */
  async keepOnly(tasks: Task[]): Promise<void> {
    const keys = new Set(tasks.map(({ key }) => key));
    const numbers = new Set(tasks.map(({ number }) => number));
    const receipts = (await this.names(this.inWork('shards'))).filter(
      (name) => !keys.has(name.split('-')[0]),
    );
    await mapAtOnce(receipts, this.lookUps, (name) => this.storage.remove(this.inWork('shards', name)));
    const files = (await this.names(this.path)).filter(
      (name) => SHARD_FILE.test(name) && !numbers.has(parseInt(name)),
    );
    await mapAtOnce(files, this.lookUps, (name) => this.storage.remove(this.at(name)));
  }
}

export function isOurs(name: string): boolean {
  return SHARD_FILE.test(name) || name === SKIPPED || name === MANIFEST;
}

export function isWorkFile(name: string): boolean {
  return WORK_FILE.test(name);
}
