import type { z } from 'zod';
import { reasonOf, TokunError } from '../../pipeline/errors.js';
import { validate } from '../../io/validate.js';
import { storageOf } from '../storage/storage-of.js';

/** Room for about a million inputs or shards. */
const MAX_BYTES = 500 * 2 ** 20;

/** Undefined if there is no such file. `precheck` sees the JSON before the schema does. */
export async function readJson<S extends z.ZodType>(
  path: string,
  schema: S,
  precheck?: (json: unknown) => void,
): Promise<z.output<S> | undefined> {
  const bytes = await storageOf(path).get(path, MAX_BYTES);
  if (!bytes) return undefined;
  let json: unknown;
  try {
    json = JSON.parse(bytes.toString());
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

export function jsonBytes(value: unknown, indent = 0): Buffer {
  return Buffer.from(`${JSON.stringify(value, null, indent)}\n`);
}

export function invalidFile(path: string, problem: string): TokunError {
  return new TokunError('invalid_corpus', `${JSON.stringify(path)} ${problem}.`);
}
