// Spark leaves the files of failed and replaced tasks beside the good ones. Only its logs tell them apart.
import { posix } from 'node:path';
import { z } from 'zod';
import {
  parseLines,
  readIndex,
  readLog,
  unescapeUri,
  unlisted,
  Unreadable,
  type Listing,
} from './listing.js';

const COMMIT_MARK = /^_(committed|started)_(\d+)$/;
const BATCH = /^_spark_metadata\/(\d+)(\.compact)?$/;

const commitSchema = z.object({ removed: z.array(z.string()).default([]) });
const entrySchema = z.object({ path: z.string(), action: z.enum(['add', 'delete']) });

/** By Databricks' marks: the files that a job replaced, and those of a job that was never committed. */
export async function uncommittedFiles(folder: Listing): Promise<string[]> {
  const stale: string[][] = [];
  for (const path of folder.paths) {
    const [, mark, job] = COMMIT_MARK.exec(path) ?? [];
    if (mark === 'committed') {
      const read = async (): Promise<z.output<typeof commitSchema>> =>
        commitSchema.parse(parseLines(await readIndex(folder, path))[0] ?? {});
      stale.push((await readLog(path, read)).removed);
    } else if (mark === 'started' && !folder.paths.includes(`_committed_${job}`)) {
      stale.push(folder.paths.filter((other) => other.includes(`-tid-${job}-`)));
    }
  }
  return stale.flat();
}

/** The files that a streaming job's log does not list. A compacted batch takes in all those before it. */
export async function unstreamedFiles(folder: Listing): Promise<string[]> {
  const batches = folder.paths
    .filter((path) => BATCH.test(path))
    .map((path) => ({ path, number: Number(BATCH.exec(path)![1]) }))
    .sort((a, b) => a.number - b.number);
  const compacted = batches.findLastIndex(({ path }) => path.endsWith('.compact'));
  const first = compacted < 0 ? 0 : batches[compacted].number;
  const all = new Set(folder.paths);
  const listed = new Set<string>();

  for (const [i, { path, number }] of batches.slice(Math.max(compacted, 0)).entries()) {
    if (number !== first + i) throw new Unreadable(`lacks batch ${first + i} of its _spark_metadata`);
    const entries = await readLog(path, async () => {
      const text = await readIndex(folder, path);
      if (!/^v1\s*(\n|$)/.test(text)) throw new Error('another version');
      return z.array(entrySchema).parse(parseLines(text.slice(2)));
    });
    for (const entry of entries) {
      const file = localPath(unescapeUri(entry.path), all);
      if (entry.action === 'add') listed.add(file);
      else listed.delete(file);
    }
  }
  return unlisted(folder, listed);
}

/** The log says where a file was written, and the folder may have moved since. */
function localPath(uri: string, all: Set<string>): string {
  const parts = uri.split('/');
  const endings = parts.map((_, i) => parts.slice(i).join('/'));
  return endings.find((path) => all.has(path)) ?? posix.basename(uri);
}
