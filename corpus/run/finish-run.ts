// Once every task is done: the list of skipped records, then the manifest, and the work folder goes.
import { join } from 'node:path';
import { mapAtOnce } from '../../io/overlap.js';
import { TokunError } from '../../pipeline/errors.js';
import { formatOf } from '../plan.js';
import { joinBlocks, readBlocks } from '../read/blocks.js';
import type { Lease } from '../scratch/lease.js';
import { OutputFile } from '../scratch/output-file.js';
import { PLAN_LEASE, type Folder } from '../store/folder.js';
import {
  findManifest,
  manifestSchema,
  SKIPPED,
  totalsOf,
  type Manifest,
  type StoredFile,
} from '../store/manifest.js';
import type { SkippedRecord } from '../store/shard-writer.js';
import type { Run } from './task.js';

/** Undefined while other ranks still have tasks to do. Throws if there are no documents. */
export async function finishRun(run: Run): Promise<Manifest | undefined> {
  const { folder, signal } = run;
  const lease = await folder.lease(PLAN_LEASE, signal);
  try {
    if (!(await folder.isFinished())) {
      await writeManifest(run, lease).catch(async (error: unknown) => {
        // In a bucket, another run may be finishing too, and have cleared the work.
        if (!(await folder.isFinished())) throw error;
      });
    }
    const manifest = await findManifest(folder.path);
    if (manifest) await folder.clearWork();
    return manifest;
  } finally {
    await lease.release();
  }
}

/** Does nothing unless every task is done. */
async function writeManifest({ folder, plan }: Run, lease: Lease): Promise<void> {
  const finished = await mapAtOnce(plan.tasks, folder.lookUps, (task) => folder.receipts(task));
  if (!finished.every((receipts) => receipts.at(-1)?.last)) return;
  const lists = plan.tasks.flatMap((task, i) =>
    finished[i].flatMap(({ skipped }, part) => (skipped > 0 ? folder.inShard(task, part, SKIPPED) : [])),
  );
  const shards = finished.flat().map(({ shard }) => shard);
  const skipped = finished.flat().reduce((sum, receipt) => sum + receipt.skipped, 0);
  if (shards.every(({ documents }) => documents === 0)) {
    const error = await noDocuments(skipped, lists);
    // Nothing is worth keeping, so the next run may have other inputs or options.
    await folder.keepOnly([]);
    await folder.clearWork();
    throw error;
  }
  const skippedList = skipped > 0 ? await joinLists(lists, lease, folder) : undefined;
  const totals = { ...totalsOf(shards), skipped, skippedList };
  await folder.writeManifest(
    lease,
    manifestSchema.parse({ ...plan, format: formatOf(plan), ...totals, shards }),
  );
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

async function joinLists(lists: string[], lease: Lease, folder: Folder): Promise<StoredFile> {
  const draft = join(lease.folder, SKIPPED);
  const file = await OutputFile.create(draft);
  try {
    for (const list of lists) for await (const block of readBlocks(list)) await file.append(block);
    const stored = await file.finish({ durable: true });
    await folder.storage.putFile(folder.at(SKIPPED), draft);
    return stored;
  } finally {
    await file.close();
  }
}
