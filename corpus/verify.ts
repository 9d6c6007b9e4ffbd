import { createHash } from 'node:crypto';
import { joinLocation } from '../io/locations.js';
import { mapAtOnce } from '../io/overlap.js';
import { TokunError } from '../pipeline/errors.js';
import { isRemote, storageOf } from './storage/storage-of.js';
import { REQUESTS_AT_ONCE } from './storage/storage.js';
import { filesOf, readManifest, SHARD_FILE, type Manifest, type StoredFile } from './store/manifest.js';
import { openFolder } from './store/open-folder.js';

/** Files that are hashed at once, in a bucket. */
const DOWNLOADS = 8;

export interface CorpusProblem {
  /** Its name in the folder. */
  file: string;
  problem: 'missing' | 'altered' | 'not in the manifest';
}

export interface VerifyOptions {
  signal?: AbortSignal;
  /** In bytes. */
  onProgress?: (done: number, total: number) => void;
}

/**
 * Hashes every file of a corpus, and compares it with the manifest. The corpus is whole if there are no problems.
 *
 * @example
 * for (const { file, problem } of (await verifyCorpus('shards')).problems) console.log(file, problem);
 */
export async function verifyCorpus(
  folder: string,
  { signal, onProgress }: VerifyOptions = {},
): Promise<{ manifest: Manifest; problems: CorpusProblem[] }> {
  const manifest = await readManifest(folder);
  const files = allFiles(manifest);
  const total = files.reduce((sum, { bytes }) => sum + bytes, 0);
  let done = 0;
  const found = await mapAtOnce(
    files,
    isRemote(folder) ? DOWNLOADS : 1,
    async (file): Promise<CorpusProblem[]> => {
      signal?.throwIfAborted();
      const problem = await problemOf(folder, file, true);
      done += file.bytes;
      onProgress?.(done, total);
      return problem ? [{ file: file.name, problem }] : [];
    },
  );
  const problems = found.flat();
  // A reader that globs for shards would take these in.
  const listed = new Set(files.map(({ name }) => name));
  for (const file of await openFolder(folder).contents()) {
    if (SHARD_FILE.test(file) && !listed.has(file)) problems.push({ file, problem: 'not in the manifest' });
  }
  return { manifest, problems };
}

/** Throws unless each file is there at its size and, with `hash`, has its content. */
export async function checkFiles(folder: string, files: StoredFile[], hash: boolean): Promise<void> {
  const problems = await mapAtOnce(files, REQUESTS_AT_ONCE, (file) => problemOf(folder, file, hash));
  const at = problems.findIndex(Boolean);
  if (at < 0) return;
  throw new TokunError(
    'invalid_corpus',
    `${JSON.stringify(joinLocation(folder, files[at].name))} is ${problems[at]}.`,
  );
}

export async function checkPresent(folder: string, manifest: Manifest): Promise<Manifest> {
  await checkFiles(folder, allFiles(manifest), false);
  return manifest;
}

function allFiles({ shards, skippedList }: Manifest): StoredFile[] {
  return [...shards.flatMap(filesOf), ...(skippedList ? [skippedList] : [])];
}

async function problemOf(
  folder: string,
  file: StoredFile,
  hash: boolean,
): Promise<CorpusProblem['problem'] | undefined> {
  const path = joinLocation(folder, file.name);
  const storage = storageOf(path);
  const found = await storage.stat(path);
  if (!found) return 'missing';
  if (typeof found !== 'object' || found.size !== file.bytes) return 'altered';
  if (!hash) return undefined;
  const sha256 = createHash('sha256');
  for await (const block of storage.read(path, { stamp: found.stamp })) sha256.update(block);
  return sha256.digest('hex') === file.sha256 ? undefined : 'altered';
}
