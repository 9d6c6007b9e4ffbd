// A corpus folder while it is being filled. Each change to it is one rename, so a kill leaves it whole.
//
//   .work/plan.json
//   .work/leases/NAME.HOLDER/    unfinished files
//   .work/shards/KEY-PART/       a finished shard's receipt, and its files until they are moved up
//   .work/stopped.json           which input's bad record stopped the last run
//   .work/stream-SHA256          a copy of stdin
import { mkdir, readdir, rename, rm, rmdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { writeWholeFile } from '../../io/files.js';
import { planSchema, type Plan, type Task } from '../plan.js';
import { isMissing, readJson } from './json-file.js';
import { Lease, liveLeases } from './lease.js';
import { filesOf, MANIFEST, SHARD_FILE, shardSchema, SKIPPED, WORK } from './manifest.js';

export const RECEIPT = 'receipt.json';

const WORK_FILE = /^(plan\.json|leases|shards|stopped\.json|stream-[0-9a-f]{64})$/;
const SYSTEM_FILE = /^(lost\+found|\.DS_Store|\.nfs[0-9a-f]+)$/;

const receiptSchema = z.object({
  shard: shardSchema,
  skipped: z.int(),
  /** Documents and bad records of the task, up to the end of this shard. */
  entries: z.int(),
  last: z.boolean(),
});
export type Receipt = z.output<typeof receiptSchema>;

export class Folder {
  readonly path: string;
  readonly leases: string;

  /** `name` is for messages. */
  constructor(readonly name: string) {
    this.path = resolve(name);
    this.leases = this.inWork('leases');
  }

  inWork(...names: string[]): string {
    return join(this.path, WORK, ...names);
  }

  shardFolder({ key }: Task, part: number): string {
    return this.inWork('shards', `${key}-${part}`);
  }

  async isFinished(): Promise<boolean> {
    return stat(join(this.path, MANIFEST)).then(Boolean, () => false);
  }

  /** What is here, besides a run's work and what systems leave in any folder. */
  async contents(): Promise<string[]> {
    const above = (await list(this.path)).filter((name) => name !== WORK && !SYSTEM_FILE.test(name));
    const inWork = (await list(this.inWork())).filter(
      (name) => !WORK_FILE.test(name) && !SYSTEM_FILE.test(name),
    );
    return [...above, ...inWork.map((name) => join(WORK, name))];
  }

  readPlan(): Promise<Plan | undefined> {
    return readJson(this.inWork('plan.json'), planSchema);
  }

  async writePlan(lease: Lease, plan: Plan): Promise<void> {
    await mkdir(this.inWork('shards'), { recursive: true });
    await place(lease, this.inWork('plan.json'), plan);
    await rm(this.inWork('stopped.json'), { force: true });
  }

  stoppedBy(): Promise<number | undefined> {
    return readJson(this.inWork('stopped.json'), z.int());
  }

  markStopped(lease: Lease, input: number): Promise<void> {
    return place(lease, this.inWork('stopped.json'), input);
  }

  /** Makes the files in `from` a finished shard, unless another run got there first. */
  async commit(from: string, task: Task, part: number): Promise<void> {
    await rename(from, this.shardFolder(task, part)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOTEMPTY' && error.code !== 'EEXIST') throw error;
    });
    await this.receipt(task, part);
  }

  /** Of a task's finished shards, in order. */
  async receipts(task: Task): Promise<Receipt[]> {
    const receipts: Receipt[] = [];
    for (let receipt; !receipts.at(-1)?.last && (receipt = await this.receipt(task, receipts.length));) {
      receipts.push(receipt);
    }
    return receipts;
  }

  /** The given tasks that are still to be finished. */
  async unfinished(tasks: Task[]): Promise<Task[]> {
    const begun = new Set(await list(this.inWork('shards')));
    const left = [];
    for (const task of tasks) {
      if (!begun.has(`${task.key}-0`) || !(await this.receipts(task)).at(-1)?.last) left.push(task);
    }
    return left;
  }

  /** Removes the shards of every task but these. Receipts go first, so that none outlives its files. */
  async keepOnly(tasks: Task[]): Promise<void> {
    const keys = new Set(tasks.map(({ key }) => key));
    const numbers = new Set(tasks.map(({ number }) => number));
    for (const name of await list(this.inWork('shards'))) {
      if (!keys.has(name.split('-')[0])) await rm(this.inWork('shards', name), { recursive: true });
    }
    for (const name of await list(this.path)) {
      if (SHARD_FILE.test(name) && !numbers.has(parseInt(name))) await rm(join(this.path, name));
    }
  }

  /** Once there is a manifest. Live runs' leases stay until they leave. */
  async clearWork(): Promise<void> {
    for (const name of await list(this.inWork())) {
      if (name === 'leases' || !WORK_FILE.test(name)) continue;
      await rm(this.inWork(name), { recursive: true, force: true, maxRetries: 3 });
    }
    await liveLeases(this.leases);
  }

  /** The last run out removes the work folder, if nothing is left in it. */
  async leave(): Promise<void> {
    for (const path of [this.leases, this.inWork()]) await rmdir(path).catch(() => undefined);
  }

  /** Also moves the shard's files up, if a kill came before that. Undefined if any has since been lost. */
  private async receipt(task: Task, part: number): Promise<Receipt | undefined> {
    const from = this.shardFolder(task, part);
    const receipt = await readJson(join(from, RECEIPT), receiptSchema);
    for (const { name, bytes } of receipt ? filesOf(receipt.shard) : []) {
      await rename(join(from, name), join(this.path, name)).catch((error: unknown) => {
        if (!isMissing(error)) throw error;
      });
      if ((await stat(join(this.path, name)).catch(() => undefined))?.size !== bytes) return undefined;
    }
    return receipt;
  }
}

export function isOurs(name: string): boolean {
  return SHARD_FILE.test(name) || name === SKIPPED || name === MANIFEST;
}

/** Writes JSON in the lease's folder, and renames it into place. */
export async function place(lease: Lease, path: string, value: unknown, indent = 0): Promise<void> {
  const draft = join(lease.folder, 'draft.json');
  await writeWholeFile(draft, [Buffer.from(`${JSON.stringify(value, null, indent)}\n`)]);
  await rename(draft, path);
}

async function list(folder: string): Promise<string[]> {
  return readdir(folder).catch((error: unknown) => (isMissing(error) ? [] : Promise.reject(error)));
}
