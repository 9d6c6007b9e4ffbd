// One task: its pieces in, one or more shards out. It carries on from its last finished shard.
import { join } from 'node:path';
import type { Tokun } from '../../index.js';
import { loadAhead } from '../../io/overlap.js';
import { rulesOf, type Plan, type Task } from '../plan.js';
import { fetchedBytes, fetchIfSmall } from '../read/blocks.js';
import { recordError } from '../read/document.js';
import { readPiece } from '../read/entries.js';
import { checkUnchanged } from '../read/find-files.js';
import type { Input } from '../read/input.js';
import type { Lease } from '../scratch/lease.js';
import { isRemote } from '../storage/storage-of.js';
import { REQUESTS_AT_ONCE } from '../storage/storage.js';
import type { Folder, Receipt } from '../store/folder.js';
import { ShardWriter } from '../store/shard-writer.js';

/** Of small remote inputs that wait in memory for their turn. */
const MAX_FETCHED_BYTES = 2 ** 23;

export interface Run {
  tokun: Tokun;
  folder: Folder;
  plan: Plan;
  signal?: AbortSignal;
}

type Piece = Task['pieces'][number];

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
  const [finished, isFinished] = await Promise.all([folder.receipts(task), folder.isFinished()]);
  if (finished.at(-1)?.last || isFinished) return;
  const resumeAt = finished.at(-1)?.entries ?? 0;
  let part = finished.length;
  let entries = 0;
  let bytesRead = 0;
  let shardBytes = 0;

  const open = async (): Promise<ShardWriter> => {
    await folder.forget(task, part);
    const name = `${String(task.number).padStart(5, '0')}-${String(part).padStart(4, '0')}`;
    const onBatch = (): void => listener.onProgress?.(bytesRead);
    return ShardWriter.open(join(lease.folder, name), name, {
      tokun,
      dtype: plan.dtype,
      align: plan.align,
      keep: plan.options.keep,
      durable: !isRemote(folder.path),
      signal,
      onBatch,
    });
  };
  const commit = async (last: boolean): Promise<void> => {
    await writer.flush();
    if (last) listener.onRead?.();
    const receipt: Receipt = { shard: await writer.finish(), skipped: writer.skipped, entries, last };
    await checkInputs(plan, task);
    await folder.commit(writer.folder, receipt, task, part++);
  };

  await checkInputs(plan, task);
  let writer = await open();
  try {
    for await (const { input, piece } of piecesOf(plan, task)) {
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

/** Each with its input. A small remote one that the task reads whole is by then in memory. */
function piecesOf(plan: Plan, { number, pieces }: Task): AsyncIterable<{ input: Input; piece: Piece }> {
  const { inputs, tasks } = plan;
  // An input's pieces are neighbours.
  const before = tasks[number - 1] as Task | undefined;
  const shared = [before?.pieces.at(-1)?.input, tasks.at(number + 1)?.pieces[0].input];
  const isWhole = (piece: Piece): boolean => !shared.includes(piece.input);
  const sizeOf = (piece: Piece): number => (isWhole(piece) ? fetchedBytes(inputs[piece.input]) : 0);
  const load = async (piece: Piece): Promise<{ input: Input; piece: Piece }> => {
    const input = inputs[piece.input];
    return { piece, input: isWhole(piece) ? await fetchIfSmall(input) : input };
  };
  return loadAhead(pieces, load, { items: REQUESTS_AT_ONCE, bytes: { most: MAX_FETCHED_BYTES, of: sizeOf } });
}

async function checkInputs({ inputs }: Plan, { pieces }: Task): Promise<void> {
  for (const input of new Set(pieces.map((piece) => inputs[piece.input]))) await checkUnchanged(input);
}
