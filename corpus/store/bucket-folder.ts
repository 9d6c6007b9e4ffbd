// A corpus folder in a bucket, which has no rename and needs no leases.
//
// A shard is made on the local disk. Each of its files is then put only if none has that name, with its task's key
// and its checksum as labels. Two workers on different CPUs may differ in the last digit, so the first upload
// stands, and whoever comes second takes its checksum. Every receipt of a shard therefore says the same.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { mapAtOnce } from '../../io/overlap.js';
import { TokunError } from '../../pipeline/errors.js';
import type { Plan, Task } from '../plan.js';
import { Lease } from '../scratch/lease.js';
import { disk } from '../storage/disk.js';
import { abortUploads, upload } from '../storage/s3-upload.js';
import { s3 } from '../storage/s3.js';
import { REQUESTS_AT_ONCE } from '../storage/storage.js';
import { Folder, isOurs, isWorkFile, PLAN, RECEIPT, receiptSchema, STOPPED, type Receipt } from './folder.js';
import { jsonBytes, readJson } from './json-file.js';
import { filesOf, MANIFEST, SHARD_FILE, SKIPPED, WORK, type Manifest, type StoredFile } from './manifest.js';

/** Tries to put a file whose place keeps being taken, or whose upload keeps being dropped. */
const MAX_PUTS = 5;

export class BucketFolder extends Folder {
  readonly storage = s3;
  readonly lookUps = REQUESTS_AT_ONCE / 2;
  /** Those that have been checked against their files, by their paths. */
  private readonly known = new Map<string, Receipt>();

  tryLease(): Promise<Lease> {
    return Lease.temporary();
  }

  lease(): Promise<Lease> {
    return Lease.temporary();
  }

  /** There is no telling. A worker that follows an old plan is found out by its tasks' keys. */
  async isBusy(): Promise<boolean> {
    return false;
  }

  /** Some stores take the condition on a write, and ignore it. */
  async checkSafe(): Promise<void> {
    const lease = await Lease.temporary();
    const probe = this.inWork('probes', randomUUID());
    try {
      const file = join(lease.folder, 'probe');
      await disk.put(file, Buffer.from('probe'));
      await s3.put(probe, Buffer.from('first'));
      const replaced = await Promise.all(
        [false, true].map((inParts) =>
          upload(probe, file, { ifAbsent: true, inParts }).catch(unlessUnsupported),
        ),
      );
      await s3.removeObjects([probe]);
      // A run that finishes the folder meanwhile removes the probe.
      if (!replaced.includes(true) || (await this.isFinished())) return;
    } finally {
      await lease.release();
    }
    throw new TokunError(
      'file_error',
      `The store of ${JSON.stringify(this.name)} cannot commit safely: it does not honour If-None-Match on a write, so one run could replace another's shards. Embed to a local folder, and copy that there.`,
    );
  }

  async freeBytes(): Promise<number> {
    return Infinity;
  }

  override async isFinished(): Promise<boolean> {
    return (await s3.head(this.at(MANIFEST))) !== undefined;
  }

  async writePlan(_: Lease, plan: Plan, isFirst: boolean): Promise<boolean> {
    if (isFirst) return s3.putIfAbsent(this.inWork(PLAN), jsonBytes(plan));
    await s3.put(this.inWork(PLAN), jsonBytes(plan));
    await s3.removeObjects([this.inWork(STOPPED)]);
    return true;
  }

  markStopped(_: Lease, input: number): Promise<void> {
    return s3.put(this.inWork(STOPPED), jsonBytes(input));
  }

  /** A new receipt replaces the old one. */
  async forget(): Promise<void> {}

  async commit(from: string, receipt: Receipt, task: Task, part: number): Promise<void> {
    const files = filesOf(receipt.shard);
    await mapAtOnce(files, files.length, async (file) => {
      file.sha256 = await this.putShardFile(from, file, task);
    });
    if (receipt.skipped > 0) await s3.putFile(this.inShard(task, part, SKIPPED), join(from, SKIPPED));
    const path = this.inShard(task, part, RECEIPT);
    await s3.put(path, jsonBytes(receipt));
    this.known.set(path, receipt);
    await disk.remove(from);
  }

  /** First it checks that every shard is there, and removes any other that a run with an earlier plan left. */
  async writeManifest(_: Lease, manifest: Manifest): Promise<void> {
    const sizes = new Map((await s3.entries(this.path)).map(({ path, file }) => [path, file?.size]));
    for (const { name, bytes } of manifest.shards.flatMap(filesOf)) {
      if (sizes.get(this.at(name)) !== bytes) {
        throw new TokunError(
          'file_error',
          `${JSON.stringify(this.at(name))} was removed during the run. Run the same command to make it again.`,
        );
      }
      sizes.delete(this.at(name));
    }
    await s3.removeObjects([...sizes.keys()].filter((path) => SHARD_FILE.test(this.nameOf(path))));
    await s3.putIfAbsent(this.at(MANIFEST), jsonBytes(manifest, 2));
  }

  /** Also aborts the uploads that killed runs left. The plan goes first, so that no run resumes from the rest. */
  async clearWork(): Promise<void> {
    const isWork = (path: string): boolean => {
      const [folder, name = ''] = this.nameOf(path).split('/');
      return folder === WORK && isWorkFile(name);
    };
    await s3.removeObjects([this.inWork(PLAN)]);
    const paths = (await s3.entries(this.inWork())).map(({ path }) => path);
    await s3.removeObjects(paths.filter(isWork));
    await abortUploads(this.path, (path) => isWork(path) || isOurs(this.nameOf(path)));
    this.known.clear();
  }

  /** A slow run may have written to the work folder after another had finished and cleared it. */
  async leave(): Promise<void> {
    if (this.known.size > 0 && (await this.isFinished())) await this.clearWork();
  }

  override async keepOnly(tasks: Task[]): Promise<void> {
    this.known.clear();
    await super.keepOnly(tasks);
  }

  protected async receipt(task: Task, part: number): Promise<Receipt | undefined> {
    const path = this.inShard(task, part, RECEIPT);
    if (this.known.has(path)) return this.known.get(path);
    const receipt = await readJson(path, receiptSchema);
    if (!receipt) return undefined;
    const isThere = async ({ name, bytes, sha256 }: StoredFile): Promise<boolean> => {
      const found = await s3.head(this.at(name));
      return found?.size === bytes && found.labels.sha256 === sha256;
    };
    const checks = await Promise.all(filesOf(receipt.shard).map(isThere));
    if (checks.includes(false)) return undefined;
    this.known.set(path, receipt);
    return receipt;
  }

  /** From the objects themselves, since some stores go on listing a folder that has been emptied. */
  protected async names(folder: string): Promise<string[]> {
    const paths = (await s3.entries(folder)).map(({ path }) => path.slice(folder.length + 1));
    const names = paths
      .filter((path) => path !== '' && !path.endsWith('/'))
      .map((path) => path.split('/')[0]);
    return [...new Set(names)];
  }

  /** Gives the checksum of the object that stands. */
  private async putShardFile(from: string, { name, bytes, sha256 }: StoredFile, task: Task): Promise<string> {
    const path = this.at(name);
    for (let tries = 0; tries < MAX_PUTS; tries++) {
      const labels = { task: task.key, sha256 };
      if (await upload(path, join(from, name), { ifAbsent: true, labels, sha256 })) return sha256;
      const found = await s3.head(path);
      if (!found) continue;
      if (found.size === bytes && found.labels.task === task.key && found.labels.sha256) {
        return found.labels.sha256;
      }

      // One of the two is from an earlier plan.
      const plan = await this.readPlan();
      if (plan?.tasks.at(task.number)?.key !== task.key) {
        throw new TokunError(
          'corpus_mismatch',
          `${JSON.stringify(this.name)} has been planned anew by another run.`,
        );
      }
      await s3.removeObjects([path]);
    }
    throw new TokunError(
      'file_error',
      `Cannot write ${JSON.stringify(path)}: the store dropped it ${MAX_PUTS} times.`,
    );
  }

  private nameOf(path: string): string {
    return path.slice(this.path.length + 1);
  }
}

/** A store that refuses the condition outright counts as one that ignores it. */
function unlessUnsupported(error: unknown): true {
  if (error instanceof TokunError && error.message.includes('answered 501')) return true;
  throw error;
}
