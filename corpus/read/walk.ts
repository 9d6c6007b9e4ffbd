// Globbing that loses nothing. Left to itself, tinyglobby passes in silence over a folder that it cannot
// read and a link that leads nowhere, and it guesses from names which links are loops.
import type { Dirent } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { glob, type FileSystemAdapter } from 'tinyglobby';
import { fileError } from '../../model/files.js';

type Entry = Pick<Dirent, 'name' | 'isFile' | 'isDirectory' | 'isSymbolicLink'>;

/** The files that match, in no order. Links are followed, and one that leads nowhere counts as a file. */
export async function walk(pattern: string, cwd: string, absolute: boolean): Promise<string[]> {
  const named = resolve(cwd, pattern).split(sep);
  const isHidden = (name: string): boolean =>
    (name.startsWith('.') || name === 'lost+found') && !named.includes(name);
  let failure: Error | undefined;

  function read(folder: string, _: unknown, done: (error: null, entries: Entry[]) => void): void {
    void entriesOf(resolve(folder))
      .catch((error: NodeJS.ErrnoException) => {
        const absent = error.code === 'ENOENT' || error.code === 'ENOTDIR'; // then nothing matches
        if (!absent && !resolve(folder).split(sep).some(isHidden))
          failure ??= fileError('read', folder, error);
        return [];
      })
      .then((entries) => done(null, entries));
  }
  const found = await glob(pattern, { cwd, absolute, fs: { readdir: read as FileSystemAdapter['readdir'] } });
  if (failure) throw failure;
  return found;
}

/** With each link as what it leads to. */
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
