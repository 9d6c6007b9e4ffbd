// Files, folders and globs to a list of files, in an order that is the same on every machine.
import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join, relative, resolve, sep } from 'node:path';
import { isDynamicPattern } from 'tinyglobby';
import { z } from 'zod';
import { fileError } from '../../io/files.js';
import { TokunError } from '../../pipeline/errors.js';
import type { Span } from './blocks.js';
import { filesMatching, filesUnder } from './containers/walk.js';
import type { ReadRules } from './input.js';
import { EXCLUDED, excluder, findLeftOut, type Omission } from './layouts/table.js';

export const STDIN = '-';

/** What the user named, or a file of a folder or a glob that they named. */
export const sourceSchema = z.object({
  name: z.string(),
  path: z.string(),
  /** The folder or glob that it was found by. */
  origin: z.string().optional(),
  /** Undefined for stdin or a pipe, which can be read only once. */
  file: z.object({ size: z.int(), stamp: z.string() }).optional(),
});
export type Source = z.output<typeof sourceSchema>;

export interface Found {
  sources: Source[];
  /** The files of folders that are not their data. */
  leftOut: Omission[];
}

/** Folders and globs are read without hidden files, and without whatever is in `out`. */
export async function findFiles(
  patterns: readonly string[],
  out: string | undefined,
  rules: ReadRules,
): Promise<Found> {
  const found: Found = { sources: [], leftOut: [] };
  for (const pattern of patterns) {
    const stats = pattern === STDIN ? undefined : await stat(pattern).catch(() => undefined);
    if (stats ? !stats.isDirectory() : !isDynamicPattern(pattern)) {
      found.sources.push(await sourceOf(pattern));
      continue;
    }
    const { names, reasonFor } = await (stats ? listFolder : listGlob)(pattern, out, rules);
    for (const name of names) {
      const reason = reasonFor(name);
      if (reason) found.leftOut.push({ name, reason });
      else found.sources.push({ ...(await sourceOf(name)), origin: pattern });
    }
  }
  return found;
}

/** One file, pipe or stdin. */
export async function sourceOf(name: string): Promise<Source> {
  const stats = name === STDIN ? undefined : await statOf(name);
  const file = stats?.isFile() ? { size: stats.size, stamp: stampOf(stats) } : undefined;
  return { name, path: resolve(name), file };
}

/** Changes whenever the file does. */
export function stampOf({ size, mtimeMs, ctimeMs }: Stats): string {
  return `${size}:${mtimeMs}:${ctimeMs}`;
}

/** Throws unless the file still has its stamp. A copy has none. */
export async function checkUnchanged({
  name,
  path,
  stamp,
}: {
  name: string;
  path: string;
  stamp: string;
}): Promise<void> {
  if (stamp === '' || stampOf(await statOf(path)) === stamp) return;
  throw new TokunError('corpus_mismatch', `${JSON.stringify(name)} changed while it was being embedded.`);
}

/** Throws a TokunError that names the file. */
export async function statOf(path: string): Promise<Stats> {
  return stat(path).catch((error: unknown) => Promise.reject(fileError('read', path, error)));
}

interface Listed {
  names: string[];
  /** Why a file is left out, if it is. */
  reasonFor: (name: string) => string | undefined;
}

async function listFolder(folder: string, out: string | undefined, rules: ReadRules): Promise<Listed> {
  const hidden: string[] = [];
  const names = outside(out, await filesUnder(folder, hidden));
  if (names.length === 0) throw new TokunError('file_error', `${JSON.stringify(folder)} holds no files.`);
  const pathOf = (name: string): string => relative(folder, name).replaceAll(sep, '/');
  const locate = async (path: string): Promise<Span> => ({
    path: join(folder, path),
    bytes: (await statOf(join(folder, path))).size,
  });
  const listing = { name: folder, paths: names.map(pathOf), hidden: hidden.map(pathOf), locate };
  const reasons = await findLeftOut({ ...listing, kind: 'folder' }, rules);
  return { names, reasonFor: (name) => reasons.get(pathOf(name)) };
}

async function listGlob(pattern: string, out: string | undefined, rules: ReadRules): Promise<Listed> {
  const names = outside(out, await filesMatching(pattern));
  if (names.length === 0) throw new TokunError('file_error', `${JSON.stringify(pattern)} matches no files.`);
  const isExcluded = excluder(rules);
  return { names, reasonFor: (name) => (isExcluded(name) ? EXCLUDED : undefined) };
}

/** In order. */
function outside(out: string | undefined, names: string[]): string[] {
  const excluded = out === undefined ? undefined : resolve(out) + sep;
  return names.filter((name) => !excluded || !resolve(name).startsWith(excluded)).sort();
}
