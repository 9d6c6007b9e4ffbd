// A WebDataset is a tar archive of samples. A sample is the members whose names agree up to their first dot.
import { extensionOf } from '../containers/decompress.js';
import type { ReadRules } from '../input.js';
import type { Listing } from './listing.js';

const MEMBER = /^((?:.*\/)?[^./]+)\.([^/]+)$/s;
/** Beside a text of the same name, these are the same dataset in another form, and no sidecar. */
const TABLE = /^(jsonl|ndjson|csv|tsv|parquet|arrow)$/;

/** The members of samples that do not hold the text. That is in `.txt` or, with a `field` or none such, in `.json`. */
export function sidecars({ kind, paths }: Listing, { field }: ReadRules): string[] {
  if (kind !== 'tar') return [];
  const samples = new Map<string, string[]>();
  for (const path of paths) {
    const key = MEMBER.exec(path)?.[1] ?? path;
    if (!samples.has(key)) samples.set(key, []);
    samples.get(key)!.push(extensionOf(path));
  }
  for (const text of field === undefined ? [/^te?xt$/, /^json$/] : [/^json$/]) {
    const isSidecar = (extension: string): boolean => !text.test(extension) && !TABLE.test(extension);
    const paired = [...samples.values()].filter(
      (extensions) => extensions.some((extension) => text.test(extension)) && extensions.some(isSidecar),
    );
    const isChance = paired.length === 1 && !/\d/.test(paths[0]); // as with notes.txt and notes.html
    if (isChance || 2 * paired.length < samples.size) continue;
    const extensions = new Set(paired.flat().filter(isSidecar));
    return paths.filter((path) => extensions.has(extensionOf(path)));
  }
  return [];
}
