import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { access, open, readFile, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { reasonOf, TokunError } from '../pipeline/errors.js';
import { checkScheme } from './locations.js';

export async function readWholeFile(path: string): Promise<Buffer> {
  checkScheme(path);
  try {
    return await readFile(path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/** Writes beside `path` and renames, so that a failure never leaves half a file in its place. */
export async function writeWholeFile(path: string, chunks: Iterable<Uint8Array>): Promise<void> {
  checkScheme(path);
  const target = await realpath(path).catch(() => path); // through a link, not over it
  const partial = `${target}.${randomUUID()}.partial`;
  try {
    const existing = await stat(path).catch(() => undefined);
    // A device or a pipe, such as /dev/stdout, must be written to, not replaced.
    if (existing && !existing.isFile()) return await writeFile(path, chunks);
    const file = await open(partial, 'wx');
    try {
      await writeFile(file, chunks);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(partial, target);
  } catch (error) {
    await rm(partial, { force: true }).catch(() => undefined);
    throw fileError('write', path, error);
  }
}

/** Lets a long job fail at its start, not at its end. */
export async function checkWritable(path: string): Promise<void> {
  checkScheme(path);
  try {
    await access(`${dirname(path)}/`, constants.W_OK);
    if ((await stat(path).catch(() => undefined))?.isDirectory()) throw new Error('it is a folder');
  } catch (error) {
    throw fileError('write', path, error);
  }
}

export function fileError(verb: string, path: string, error: unknown): TokunError {
  const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? reasonOf(error);
  return new TokunError('file_error', `Cannot ${verb} ${JSON.stringify(path)}: ${reason}.`, null, {
    cause: error,
  });
}
