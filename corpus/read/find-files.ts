// Files, folders and globs to a list of files, in an order that is the same on every machine.
import { relative, sep } from 'node:path';
import picomatch from 'picomatch';
import { isDynamicPattern } from 'tinyglobby';
import { z } from 'zod';
import { absolute, joinLocation, schemeOf } from '../../io/locations.js';
import { mapAtOnce } from '../../io/overlap.js';
import { TokunError } from '../../pipeline/errors.js';
import { changed, shown } from '../storage/remote.js';
import { hub, isRemote, storageOf } from '../storage/storage-of.js';
import { REQUESTS_AT_ONCE, type ByteStream, type Entry, type Storage } from '../storage/storage.js';
import { filesMatching } from '../storage/walk.js';
import { readBlocks, type Span } from './blocks.js';
import type { ReadRules } from './input.js';
import { EXCLUDED, excluder, findLeftOut, type Omission } from './layouts/table.js';

export const STDIN = '-';

/** What the user named, or a file of a folder or a glob that they named. */
export const sourceSchema = z.object({
  name: z.string(),
  path: z.string(),
  /** The folder or glob that it was found by. */
  origin: z.string().optional(),
  /** Undefined for a stream, which is read only once: stdin, a pipe, or an address that is signed or has no ranges. */
  file: z.object({ size: z.int(), stamp: z.string() }).optional(),
});
export type Source = z.output<typeof sourceSchema> & {
  /** Reads a stream. It is a function so that a signed address can never be written down with its source. */
  open?: () => ByteStream;
};

/** For each dataset and revision on the Hub, the commit that is read. */
export type Commits = Record<string, string>;

export interface Found {
  sources: Source[];
  /** The files of folders that are not their data. */
  leftOut: Omission[];
  commits: Commits;
}

/** Folders and globs are read without hidden files, and without whatever is in `out`. */
export async function findFiles(
  patterns: readonly string[],
  out: string | undefined,
  rules: ReadRules,
  pinned: Commits = {},
): Promise<Found> {
  const commits = { ...pinned };
  const targets: Target[] = [];
  for (const pattern of patterns) targets.push(await targetOf(pattern, commits));
  const found = await mapAtOnce(targets, REQUESTS_AT_ONCE, (target) => findAt(target, out, rules));
  return {
    sources: found.flatMap(({ sources }) => sources),
    leftOut: found.flatMap(({ leftOut }) => leftOut),
    commits,
  };
}

/** One file or stream. */
export async function sourceOf(name: string, pinned: Commits = {}): Promise<Source> {
  const { location, nameOf } = await targetOf(name, { ...pinned });
  return sourceAt({ path: location }, nameOf);
}

/** Throws unless a local file still has its stamp. A copy has none, and a remote file is checked at every read. */
export async function checkUnchanged({
  name,
  path,
  stamp,
}: {
  name: string;
  path: string;
  stamp: string;
}): Promise<void> {
  if (stamp === '' || isRemote(path)) return;
  if ((await sourceAt({ path }, String)).file?.stamp !== stamp) throw changed(name);
}

/** Where a pattern is looked for, and what the files that are found there are called. */
interface Target {
  location: string;
  nameOf: (path: string) => string;
}

async function targetOf(pattern: string, commits: Commits): Promise<Target> {
  storageOf(pattern);
  if (schemeOf(pattern) !== 'hf') return { location: pattern, nameOf: shown };
  const { root, pinned } = await hub.pin(pattern, commits);
  return {
    location: pinned + pattern.slice(root.length),
    nameOf: (path) => root + path.slice(pinned.length),
  };
}

async function findAt(
  { location, nameOf }: Target,
  out: string | undefined,
  rules: ReadRules,
): Promise<Omit<Found, 'commits'>> {
  const origin = nameOf(location);
  const mayBeMany = location !== STDIN && !/^https?:/.test(location);
  const isGlob = mayBeMany && isDynamicPattern(location);
  const kind = mayBeMany ? await kindAt(location, isGlob) : 'stream';
  if (kind !== 'folder' && (kind !== undefined || !isGlob)) {
    const file = typeof kind === 'object' ? kind : undefined;
    return { sources: [await sourceAt({ path: location, file }, nameOf)], leftOut: [] };
  }

  const { entries, reasonFor } = await (kind ? listFolder : listGlob)({ location, nameOf }, out, rules);
  if (entries.length === 0) {
    throw new TokunError('file_error', `${JSON.stringify(origin)} ${kind ? 'holds' : 'matches'} no files.`);
  }
  const sources: Source[] = [];
  const leftOut: Omission[] = [];
  for (const entry of entries) {
    const reason = reasonFor(entry.path);
    if (reason) leftOut.push({ name: nameOf(entry.path), reason });
    else sources.push({ ...(await sourceAt(entry, nameOf)), origin });
  }
  return { sources, leftOut };
}

/** A file may have a name that looks like a glob, and a glob may be no valid name for a local file. */
async function kindAt(location: string, isGlob: boolean): ReturnType<Storage['stat']> {
  try {
    return await storageOf(location).stat(location);
  } catch (error) {
    if (isGlob && !isRemote(location)) return undefined;
    throw error;
  }
}

async function sourceAt({ path: location, file }: Entry, nameOf: Target['nameOf']): Promise<Source> {
  const name = nameOf(location);
  const path = isRemote(location) ? shown(location) : absolute(location);
  if (location === STDIN) return { name, path, open: () => process.stdin };
  const open = (): ByteStream => readBlocks(location);
  // Other processes could not read it without its secret.
  if (shown(location) !== location) return { name, path, open };

  const found = file ?? (await storageOf(location).stat(location));
  if (!found) {
    throw new TokunError('file_error', `Cannot read ${JSON.stringify(name)}: no such file or directory.`);
  }
  return typeof found === 'object' ? { name, path, file: found } : { name, path, open };
}

interface Listed {
  entries: Entry[];
  /** Why a file is left out, if it is. */
  reasonFor: (path: string) => string | undefined;
}

async function listFolder(
  { location, nameOf }: Target,
  out: string | undefined,
  rules: ReadRules,
): Promise<Listed> {
  const { files, hidden } = await storageOf(location).list(location);
  const entries = outside(out, files);
  const within = (path: string): string =>
    isRemote(location)
      ? path.slice(absolute(location).length + 1)
      : relative(location, path).replaceAll(sep, '/');
  const byPath = new Map(entries.map((entry) => [within(entry.path), entry]));
  const locate = async (path: string): Promise<Span> => {
    const source = await sourceAt(byPath.get(path) ?? { path: joinLocation(location, path) }, nameOf);
    return { path: source.path, bytes: source.file?.size ?? 0, stamp: source.file?.stamp };
  };
  const listing = { name: nameOf(location), paths: [...byPath.keys()], hidden: hidden.map(within), locate };
  const reasons = entries.length > 0 ? await findLeftOut({ ...listing, kind: 'folder' }, rules) : undefined;
  return { entries, reasonFor: (path) => reasons?.get(within(path)) };
}

async function listGlob({ location }: Target, out: string | undefined, rules: ReadRules): Promise<Listed> {
  const files = isRemote(location)
    ? await objectsMatching(location)
    : (await filesMatching(location)).map((path) => ({ path }));
  const isExcluded = excluder(rules);
  return { entries: outside(out, files), reasonFor: (path) => (isExcluded(path) ? EXCLUDED : undefined) };
}

/** Lists the folder that comes before the first wildcard. */
async function objectsMatching(pattern: string): Promise<Entry[]> {
  const names = pattern.split('/');
  const firstWild = names.findIndex((name) => /[*?[{(!]/.test(name));
  const folder = names.slice(0, firstWild).join('/');
  const matches = picomatch(names.slice(firstWild).join('/'));
  const { files } = await storageOf(pattern).list(folder);
  return files.filter(({ path }) => matches(path.slice(folder.length + 1)));
}

/** In order. */
function outside(out: string | undefined, entries: Entry[]): Entry[] {
  const excluded = out === undefined ? undefined : absolute(out) + (isRemote(out) ? '/' : sep);
  const kept = entries.filter(({ path }) => !excluded || !absolute(path).startsWith(excluded));
  return kept.sort((a, b) => (a.path < b.path ? -1 : 1));
}
