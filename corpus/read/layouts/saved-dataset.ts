// `save_to_disk` never clears its folder, so an earlier save's shards and splits may lie beside the present ones.
import { z } from 'zod';
import { readIndex, Unreadable, type Listing } from './listing.js';

const INDEX = /^(.*\/|)(state|dataset_dict)\.json$/;
const SHARD = /^(.*\/|)[^/]+\.arrow$/;
const SPLIT = /^(.*\/|)[^/]+\/$/;
const MAX_INDEX_BYTES = 2 ** 26;

const indexSchema = z.object({
  _data_files: z.array(z.object({ filename: z.string() })).optional(),
  splits: z.array(z.string()).optional(),
});

/** The Arrow files that `load_from_disk` would not read. Throws if it would miss any. */
export async function unsavedFiles(listing: Listing): Promise<string[]> {
  const all = new Set(listing.paths);
  const datasets = new Set<string>();
  const dictionaries = new Set<string>();
  const listed = new Set<string>();
  for (const path of listing.paths) {
    const [, folder, kind] = INDEX.exec(path) ?? [];
    if (!kind || (kind === 'state' && !all.has(`${folder}dataset_info.json`))) continue;
    const index = await readState(listing, path);
    const parts =
      kind === 'state'
        ? index?._data_files?.map(({ filename }) => folder + filename)
        : index?.splits?.map((split) => `${folder}${split}/state.json`);
    if (!parts) continue;
    (kind === 'state' ? datasets : dictionaries).add(folder);
    for (const part of parts) {
      if (!all.has(part)) {
        const missing = JSON.stringify(part.slice(folder.length));
        throw new Unreadable(`is incomplete: ${JSON.stringify(path)} lists ${missing}, which is missing`);
      }
      listed.add(part);
    }
  }
  return listing.paths.filter((path) => {
    const folder = SHARD.exec(path)?.[1];
    if (folder === undefined || !datasets.has(folder)) return false;
    const parent = SPLIT.exec(folder)?.[1];
    const isOldSplit = parent !== undefined && dictionaries.has(parent) && !listed.has(`${folder}state.json`);
    return isOldSplit || !listed.has(path);
  });
}

/** Undefined if something else wrote it. */
async function readState(listing: Listing, path: string): Promise<z.output<typeof indexSchema> | undefined> {
  if ((await listing.locate(path)).bytes > MAX_INDEX_BYTES) return undefined;
  const json = await readIndex(listing, path);
  try {
    return indexSchema.parse(JSON.parse(json));
  } catch {
    return undefined;
  }
}
