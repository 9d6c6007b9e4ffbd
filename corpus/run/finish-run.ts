// Once every task is done: the list of skipped records, then the manifest, and the work folder goes.
import { open, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { TokunError } from '../../pipeline/errors.js';
import { formatOf } from '../plan.js';
import { joinBlocks, readBlocks } from '../read/blocks.js';
import { place, type Receipt } from '../store/folder.js';
import { Lease } from '../store/lease.js';
import {
  findManifest,
  MANIFEST,
  manifestSchema,
  SKIPPED,
  totalsOf,
  type Manifest,
  type StoredFile,
} from '../store/manifest.js';
import { OutputFile } from '../store/output-file.js';
import type { SkippedRecord } from '../store/shard-writer.js';
import { PLAN_LEASE } from './shared-reading.js';
import type { Run } from './task.js';

/** Undefined while other ranks still have tasks to do. Throws if there are no documents. */
export async function finishRun({ folder, plan, signal }: Run): Promise<Manifest | undefined> {
  const lease = await Lease.take(folder.leases, PLAN_LEASE, signal);
  try {
    let manifest = await findManifest(folder.path);
    if (!manifest) {
      const receipts: Receipt[] = [];
      const lists: string[] = [];
      for (const task of plan.tasks) {
        const finished = await folder.receipts(task);
        if (!finished.at(-1)?.last) return undefined;
        for (const [part, receipt] of finished.entries()) {
          receipts.push(receipt);
          if (receipt.skipped > 0) lists.push(join(folder.shardFolder(task, part), SKIPPED));
        }
      }
      const shards = receipts.map(({ shard }) => shard);
      const skipped = receipts.reduce((sum, receipt) => sum + receipt.skipped, 0);
      if (shards.every(({ documents }) => documents === 0)) {
        const error = await noDocuments(skipped, lists);
        // Nothing is worth keeping, so the next run may have other inputs or options.
        await folder.keepOnly([]);
        await folder.clearWork();
        throw error;
      }
      const skippedList = skipped > 0 ? await joinLists(lists, lease, join(folder.path, SKIPPED)) : undefined;
      manifest = manifestSchema.parse({
        ...plan,
        format: formatOf(plan),
        ...totalsOf(shards),
        skipped,
        skippedList,
        shards,
      });
      await syncFolder(folder.path);
      await place(lease, join(folder.path, MANIFEST), manifest, 2);
      await syncFolder(folder.path);
    }
    await folder.clearWork();
    return manifest;
  } finally {
    await lease.release();
  }
}

async function noDocuments(skipped: number, lists: string[]): Promise<TokunError> {
  if (skipped === 0) return new TokunError('invalid_input', 'The inputs hold no documents.');
  const [first] = String(await joinBlocks(readBlocks(lists[0], 0, 2 ** 20))).split('\n');
  const { source, line, reason } = JSON.parse(first) as SkippedRecord;
  const count = skipped === 1 ? 'only a bad record' : `only ${skipped.toLocaleString('en')} bad records`;
  return new TokunError(
    'invalid_record',
    `The inputs hold no documents, ${count}: ${JSON.stringify(source)} line ${line} ${reason}.`,
  );
}

async function joinLists(lists: string[], lease: Lease, path: string): Promise<StoredFile> {
  const draft = join(lease.folder, SKIPPED);
  const file = await OutputFile.create(draft);
  try {
    for (const list of lists) for await (const block of readBlocks(list)) await file.append(block);
    const stored = await file.finish();
    await rename(draft, path);
    return stored;
  } finally {
    await file.close();
  }
}

/** Makes its renames durable, where the system can. */
async function syncFolder(path: string): Promise<void> {
  const handle = await open(path).catch(() => undefined);
  await handle?.sync().catch(() => undefined);
  await handle?.close();
}
