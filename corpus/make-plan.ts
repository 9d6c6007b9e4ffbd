// Reads every input once, and makes the plan.
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { chooseTaskBytes, makeTasks, type Plan, type Recipe } from './plan.js';
import { readBlocks, type Blocks } from './read/blocks.js';
import { STDIN, type Source } from './read/find-files.js';
import type { Input, Piece } from './read/input.js';
import { survey } from './read/survey.js';
import type { Folder } from './store/folder.js';
import type { Lease } from './store/lease.js';
import { OutputFile } from './store/output-file.js';

export interface Draft {
  plan: Plan;
  /** Moves the copies of stdin and pipes to where the plan says they are. */
  keepStreams(): Promise<void>;
}

export async function makePlan(
  folder: Folder,
  lease: Lease,
  recipe: Recipe,
  sources: Source[],
  { skipErrors, signal }: { skipErrors: boolean; signal?: AbortSignal },
): Promise<Draft> {
  const taskBytes = chooseTaskBytes(sources, recipe.options);
  const options = { ...recipe.options, taskBytes, skipErrors, tokenCharacters: recipe.tokenCharacters };
  const inputs: Input[] = [];
  const pieces: Piece[][] = [];
  const copies: [from: string, to: string][] = [];

  for (const { name, path, file } of sources) {
    const copy = file ? undefined : join(lease.folder, `stream-${copies.length}`);
    const blocks = name === STDIN ? process.stdin : readBlocks(path);
    const found = await survey(name, copy ?? path, watched(blocks, copy, signal), options);
    const { reading, bytes, sha256 } = found;
    const kept = copy ? folder.inWork(`stream-${sha256}`) : path;
    if (copy) copies.push([copy, kept]);
    inputs.push({ name, bytes, sha256, ...reading, path: kept, stamp: file?.stamp ?? '' });
    pieces.push(found.pieces);
  }
  return {
    plan: { ...recipe, taskBytes, skipErrors, inputs, tasks: makeTasks(recipe, inputs, pieces, taskBytes) },
    keepStreams: async () => void (await Promise.all(copies.map(([from, to]) => rename(from, to)))),
  };
}

/** Passes blocks on until `signal` aborts, writing them to `copy` if there is one. */
async function* watched(blocks: Blocks, copy: string | undefined, signal?: AbortSignal): Blocks {
  const file = copy === undefined ? undefined : await OutputFile.create(copy);
  try {
    for await (const block of blocks) {
      signal?.throwIfAborted();
      await file?.append(block);
      yield block;
    }
  } finally {
    await file?.close();
  }
}
