// One task: its pieces in, one or more shards out. It carries on from its last finished shard.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Tokun } from '../../index.js';
import { writeWholeFile } from '../../io/files.js';
import { rulesOf, type Plan, type Task } from '../plan.js';
import { recordError } from '../read/document.js';
import { readPiece } from '../read/entries.js';
import { checkUnchanged } from '../read/find-files.js';
import { RECEIPT, type Folder, type Receipt } from '../store/folder.js';
import type { Lease } from '../store/lease.js';
import { ShardWriter } from '../store/shard-writer.js';

export interface Run {
  tokun: Tokun;
  folder: Folder;
  plan: Plan;
  signal?: AbortSignal;
}

export interface TaskListener {
  /** `bytes` is how much of the task's input has been read. */
  onProgress?: (bytes: number) => void;
  /** The engine has been given the last of its work, and only the disk's remains. */
  onRead?: () => void;
}

/** The caller holds the task's lease. */
export async function runTask(
  run: Run,
  task: Task,
  lease: Lease,
  listener: TaskListener = {},
): Promise<void> {
  const { tokun, folder, plan, signal } = run;
  const finished = await folder.receipts(task);
  if (finished.at(-1)?.last || (await folder.isFinished())) return;
  const resumeAt = finished.at(-1)?.entries ?? 0;
  let part = finished.length;
  let entries = 0;
  let bytesRead = 0;
  let shardBytes = 0;

  const open = async (): Promise<ShardWriter> => {
    await rm(folder.shardFolder(task, part), { recursive: true, force: true }); // a receipt for lost files
    const name = `${String(task.number).padStart(5, '0')}-${String(part).padStart(4, '0')}`;
    const onBatch = (): void => listener.onProgress?.(bytesRead);
    return ShardWriter.open(join(lease.folder, name), name, {
      tokun,
      dtype: plan.dtype,
      align: plan.align,
      keep: plan.options.keep,
      signal,
      onBatch,
    });
  };
  const commit = async (last: boolean): Promise<void> => {
    await writer.flush();
    if (last) listener.onRead?.();
    const receipt: Receipt = { shard: await writer.finish(), skipped: writer.skipped, entries, last };
    await writeWholeFile(join(writer.folder, RECEIPT), [Buffer.from(JSON.stringify(receipt))]);
    await checkInputs(plan, task);
    await folder.commit(writer.folder, task, part++);
  };

  await checkInputs(plan, task);
  let writer = await open();
  try {
    for (const piece of task.pieces) {
      const input = plan.inputs[piece.input];
      for await (const block of readPiece(input, piece, rulesOf(plan))) {
        signal?.throwIfAborted();
        for (const entry of block) {
          // Only a compressed file outgrows its task.
          if (shardBytes >= 2 * plan.taskBytes) {
            await commit(false);
            writer = await open();
            shardBytes = 0;
          }
          bytesRead += entry.bytes;
          if (entries++ < resumeAt) continue;
          shardBytes += entry.bytes;
          if ('text' in entry) await writer.add(entry, piece.input);
          else if (plan.skipErrors) {
            const records = entry.lost ? entry.lost + 1 : undefined;
            await writer.skip({ source: input.name, line: entry.line, reason: entry.problem, records });
          } else {
            await folder.markStopped(lease, piece.input);
            throw recordError(input, entry);
          }
        }
      }
    }
    await commit(true);
  } finally {
    await writer.close();
  }
}

async function checkInputs({ inputs }: Plan, { pieces }: Task): Promise<void> {
  for (const input of new Set(pieces.map((piece) => inputs[piece.input]))) await checkUnchanged(input);
}
