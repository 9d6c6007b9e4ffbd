// Listing that loses nothing. Left to itself, tinyglobby passes in silence over a folder that it cannot
// read and a link that leads nowhere, and it guesses from names which links are loops.
import type { Dirent } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { glob, type FileSystemAdapter } from 'tinyglobby';
import { fileError } from '../../io/files.js';
import { isHidden } from './storage.js';

type Entry = Pick<Dirent, 'name' | 'isFile' | 'isDirectory' | 'isSymbolicLink'>;

/**
 * Every file under a folder that is not hidden, in no order. A glob would miss names with line ends. The hidden
 * files and folders that it passes are added to `hidden`.
 */
export async function filesUnder(folder: string, hidden: string[] = []): Promise<string[]> {
  const entries = await entriesOf(resolve(folder)).catch((error: unknown) =>
    Promise.reject(fileError('read', folder, error)),
  );
  const found: string[][] = [];
  for (const entry of entries) {
    const path = join(folder, entry.name);
    if (isHidden(entry.name)) hidden.push(path);
    else if (entry.isDirectory()) found.push(await filesUnder(path, hidden));
    else if (entry.isFile()) found.push([path]);
  }
  return found.flat();
}

/** In no order. */
export async function filesMatching(pattern: string): Promise<string[]> {
  // Under `**`, tinyglobby enters even the hidden folders in which nothing can match.
  const named = resolve(pattern).split(sep);
  const matters = (folder: string): boolean =>
    resolve(folder)
      .split(sep)
      .every((name) => !isHidden(name) || named.includes(name));
  let failure: Error | undefined;

  function read(folder: string, _: unknown, done: (error: null, entries: Entry[]) => void): void {
    void entriesOf(resolve(folder))
      .catch((error: NodeJS.ErrnoException) => {
        const absent = error.code === 'ENOENT' || error.code === 'ENOTDIR'; // then nothing matches
        if (!absent && matters(folder)) failure ??= fileError('read', folder, error);
        return [];
      })
      .then((entries) => done(null, entries));
  }
  const found = await glob(pattern, {
    absolute: isAbsolute(pattern),
    fs: { readdir: read as FileSystemAdapter['readdir'] },
  });
  if (failure) throw failure;
  return found;
}

/** With each link as what it leads to. One that leads nowhere counts as a file, and so fails when it is read. */
async function entriesOf(folder: string): Promise<Entry[]> {
  const entries = await readdir(folder, { withFileTypes: true });
  return Promise.all(
    entries.map(async (entry) => {
      if (!entry.isSymbolicLink()) return entry;
      const path = join(folder, entry.name);
      const target = await stat(path).catch(() => undefined);
      const enter = target?.isDirectory() === true && !(await leadsBack(path));
      return {
        name: entry.name,
        isFile: () => target?.isFile() ?? true,
        isDirectory: () => enter,
        isSymbolicLink: () => false,
      };
    }),
  );
}

/** Whether a link leads to a folder on the way to it. */
async function leadsBack(link: string): Promise<boolean> {
  const target = await realpath(link);
  for (let path = link; path !== dirname(path);) {
    path = dirname(path);
    if ((await realpath(path)) === target) return true;
  }
  return false;
}
