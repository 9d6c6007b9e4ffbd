// A corpus folder on a disk. Each change to it is one rename, of something that was made in a lease's folder.
//
//   .work/leases/NAME.HOLDER/   unfinished files
import { join } from 'node:path';
import type { Plan, Task } from '../plan.js';
import { Lease, liveLeases } from '../scratch/lease.js';
import { disk, isMissing } from '../storage/disk.js';
import {
  Folder,
  isWorkFile,
  PLAN,
  PLAN_LEASE,
  RECEIPT,
  receiptSchema,
  STOPPED,
  type Receipt,
} from './folder.js';
import { jsonBytes, readJson } from './json-file.js';
import { filesOf, MANIFEST, type Manifest } from './manifest.js';

export class LocalFolder extends Folder {
  readonly storage = disk;
  readonly lookUps = 1;
  readonly leases = this.inWork('leases');

  tryLease(name: string): Promise<Lease | undefined> {
    return Lease.tryTake(this.leases, name);
  }

  lease(name: string, signal?: AbortSignal, meanwhile?: (tries: number) => Promise<void>): Promise<Lease> {
    return Lease.take(this.leases, name, signal, meanwhile);
  }

  async isBusy(): Promise<boolean> {
    return (await liveLeases(this.leases)).some((name) => !name.startsWith(PLAN_LEASE));
  }

  /** Every file system has renames. */
  async checkSafe(): Promise<void> {}

  freeBytes(): Promise<number> {
    return disk.freeBytes(this.path);
  }

  /** What cannot be looked at is not finished. The step that needs it then says why. */
  override isFinished(): Promise<boolean> {
    return super.isFinished().catch(() => false);
  }

  /** The plan's lease keeps other runs out. */
  async writePlan(lease: Lease, plan: Plan): Promise<boolean> {
    await disk.makeFolder(this.inWork('shards'), { recursive: true });
    await place(lease, this.inWork(PLAN), plan);
    await disk.remove(this.inWork(STOPPED));
    return true;
  }

  markStopped(lease: Lease, input: number): Promise<void> {
    return place(lease, this.inWork(STOPPED), input);
  }

  forget(task: Task, part: number): Promise<void> {
    return disk.remove(this.inShard(task, part));
  }

  /** The shard's files stay beside its receipt until they are moved up. */
  async commit(from: string, receipt: Receipt, task: Task, part: number): Promise<void> {
    await disk.put(join(from, RECEIPT), Buffer.from(JSON.stringify(receipt)));
    await disk.putFile(this.inShard(task, part), from).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOTEMPTY' && error.code !== 'EEXIST') throw error;
    });
    await this.receipt(task, part);
  }

  async writeManifest(lease: Lease, manifest: Manifest): Promise<void> {
    await disk.sync(this.path);
    await place(lease, this.at(MANIFEST), manifest, 2);
    await disk.sync(this.path);
  }

  /** Live runs' leases stay until they leave. */
  async clearWork(): Promise<void> {
    for (const name of await disk.names(this.inWork())) {
      if (name !== 'leases' && isWorkFile(name)) await disk.remove(this.inWork(name));
    }
    await liveLeases(this.leases);
  }

  /** The last run out removes the work folder, if nothing is left in it. */
  async leave(): Promise<void> {
    await disk.removeIfEmpty(this.leases);
    await disk.removeIfEmpty(this.inWork());
  }

  /** Also moves the shard's files up, if a kill came before that. */
  protected async receipt(task: Task, part: number): Promise<Receipt | undefined> {
    const receipt = await readJson(this.inShard(task, part, RECEIPT), receiptSchema);
    for (const { name, bytes } of receipt ? filesOf(receipt.shard) : []) {
      await disk.putFile(this.at(name), this.inShard(task, part, name)).catch((error: unknown) => {
        if (!isMissing(error)) throw error;
      });
      const found = await disk.stat(this.at(name));
      if (typeof found !== 'object' || found.size !== bytes) return undefined;
    }
    return receipt;
  }

  protected names(folder: string): Promise<string[]> {
    return disk.names(folder);
  }
}

/** Writes JSON in the lease's folder, and renames it into place. */
export async function place(lease: Lease, path: string, value: unknown, indent = 0): Promise<void> {
  const draft = join(lease.folder, 'draft.json');
  await disk.put(draft, jsonBytes(value, indent));
  await disk.putFile(path, draft);
}
