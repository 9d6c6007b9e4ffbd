import { readFile, stat } from 'node:fs/promises';
import type { z } from 'zod';
import { fileError } from '../../io/files.js';
import { reasonOf, TokunError } from '../../pipeline/errors.js';
import { validate } from '../../io/validate.js';

/** Room for about a million inputs or shards. */
const MAX_BYTES = 500 * 2 ** 20;

/** Undefined if there is no such file. `precheck` sees the JSON before the schema does. */
export async function readJson<S extends z.ZodType>(
  path: string,
  schema: S,
  precheck?: (json: unknown) => void,
): Promise<z.output<S> | undefined> {
  let text: string;
  try {
    const stats = await stat(path);
    if (!stats.isFile() || stats.size > MAX_BYTES) throw new Error('it is not a file of under 500 MiB');
    text = await readFile(path, 'utf8');
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw fileError('read', path, error);
  }
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw invalidFile(path, 'is not valid JSON');
  }
  precheck?.(json);
  try {
    return validate(schema, json, 'it');
  } catch (error) {
    throw invalidFile(path, `is damaged: ${reasonOf(error).slice(0, -1)}`);
  }
}

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

export function invalidFile(path: string, problem: string): TokunError {
  return new TokunError('invalid_corpus', `${JSON.stringify(path)} ${problem}.`);
}
