// manifest.json: all that a reader needs. docs/corpus-format.md is its specification.
import { z } from 'zod';
import { checkScheme, joinLocation } from '../../io/locations.js';
import { TokunError } from '../../pipeline/errors.js';
import { inputSchema } from '../read/input.js';
import { CORPUS_FORMATS, specSchema } from '../plan.js';
import { storageOf } from '../storage/storage-of.js';
import { invalidFile, readJson } from './json-file.js';

export const MANIFEST = 'manifest.json';
export const SKIPPED = 'skipped.jsonl';
export const WORK = '.work';
/** Where a corpus can be, besides a local disk. */
export const FOLDER_SCHEMES = ['s3'];
export const SHARD_FILE = /^\d{5,}-\d{4,}\.(embeddings\.npy|index\.npy|(ids|kept)\.jsonl)$/;

const count = z.int().min(0);

/** A name has no path in it, so a manifest cannot point outside its folder. */
const fileSchema = z.object({
  name: z.string().regex(/^\w[\w.-]{0,127}$/, 'must be the name of a file in the folder'),
  bytes: count,
  sha256: z.string().regex(/^[0-9a-f]{64}$/, 'must be 64 hex digits'),
});
export type StoredFile = z.output<typeof fileSchema>;

const counts = { documents: count, characters: count, tokens: count };

export const shardSchema = z.object({
  ...counts,
  embeddings: fileSchema,
  index: fileSchema,
  ids: fileSchema.optional(),
  kept: fileSchema.optional(),
});
export type Shard = z.output<typeof shardSchema>;

export const manifestSchema = specSchema.extend({
  ...counts,
  skipped: count,
  skippedList: fileSchema.optional(),
  inputs: z.array(
    inputSchema.pick({
      name: true,
      archive: true,
      bytes: true,
      sha256: true,
      format: true,
      compression: true,
      encoding: true,
      field: true,
      fields: true,
    }),
  ),
  shards: z.array(shardSchema),
});
export type Manifest = z.output<typeof manifestSchema>;

export function filesOf({ embeddings, index, ids, kept }: Shard): StoredFile[] {
  return [embeddings, index, ids, kept].filter((file) => file !== undefined);
}

export function totalsOf(shards: Shard[]): Record<keyof typeof counts, number> {
  const total = (unit: keyof typeof counts): number => shards.reduce((sum, shard) => sum + shard[unit], 0);
  return { documents: total('documents'), characters: total('characters'), tokens: total('tokens') };
}

export async function findManifest(folder: string): Promise<Manifest | undefined> {
  checkScheme(folder, FOLDER_SCHEMES);
  const path = joinLocation(folder, MANIFEST);
  const manifest = await readJson(path, manifestSchema, (json) => {
    const format = (json as { format?: unknown } | null)?.format;
    if (CORPUS_FORMATS.some((known) => known === format)) return;
    const later = typeof format === 'string' && format.startsWith('tokun-corpus/');
    throw invalidFile(
      path,
      later ? 'has a format that needs a newer tokun' : "is not a tokun corpus's manifest",
    );
  });
  if (!manifest) return undefined;
  if (
    Object.entries(totalsOf(manifest.shards)).some(([unit, total]) => manifest[unit as 'tokens'] !== total)
  ) {
    throw invalidFile(path, "has counts that are not the sums of its shards'");
  }
  if (manifest.dtype === 'int8' && !manifest.scale) {
    throw invalidFile(path, 'lacks the scale of its int8 values');
  }
  return manifest;
}

/**
 * The manifest of a finished corpus: its counts, its inputs and its shards. Throws if the folder has none.
 *
 * @example
 * const { documents, tokens, dtype } = await readManifest('shards');
 */
export async function readManifest(folder: string): Promise<Manifest> {
  const manifest = await findManifest(folder);
  if (manifest) return manifest;
  const unfinished = await storageOf(folder).stat(joinLocation(folder, WORK));
  const problem = unfinished ? 'is not finished. Run its embed command again' : `has no ${MANIFEST}`;
  throw new TokunError('invalid_corpus', `${JSON.stringify(folder)} ${problem}.`);
}
