// Shares out the reading that a plan needs. The run that holds the plan's lease posts a request in that lease's
// folder, and every other rank or worker that comes by takes shares of it. A share's result does not depend on
// who made it, so neither does the plan.
//
//   .work/leases/plan.HOLDER/request.json
//   .work/leases/plan.HOLDER/survey-N/      contents.json, and any copies of streams and archives
import { mkdir, rename, stat, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { z } from 'zod';
import { ALIGNMENTS } from '../../pipeline/align.js';
import { readOptions } from '../options.js';
import { checkUnchanged, sourceSchema, type Source } from '../read/find-files.js';
import type { SurveyRules } from '../read/input.js';
import { contentsSchema, surveySource, type Contents } from '../read/source.js';
import { place, type Folder } from '../store/folder.js';
import { readJson } from '../store/json-file.js';
import { Lease, liveLeases, pause } from '../store/lease.js';

/** Held to change the plan, or to write the manifest. */
export const PLAN_LEASE = 'plan';

const REQUEST = 'request.json';
const CONTENTS = 'contents.json';
const MAX_SHARE_FILES = 256;

/** tokun 0.2 looks for `rules`, and so takes no share of a request that it would read by its own. */
const requestSchema = z.object({
  surveyRules: readOptions.extend({
    taskBytes: z.int(),
    tokenCharacters: z.int(),
    align: z.enum(ALIGNMENTS).optional(),
    skipErrors: z.boolean(),
    reader: z.literal([1, 2, 3]).optional(),
  }),
  shares: z.array(z.array(sourceSchema)),
});

/** `home` is the folder of the plan's lease. */
type Request = z.output<typeof requestSchema> & { home: string };

export interface SurveyListener {
  signal?: AbortSignal;
  /** In bytes of the files. */
  onProgress?: (done: number, total: number) => void;
  /** Hears how many helpers there is work for, once it has been posted. */
  onRequest?: (helpers: number) => void;
}

/** What each source holds, in order. Copies are in the lease's folder, and go with it. */
export async function surveyAll(
  folder: Folder,
  lease: Lease,
  sources: Source[],
  rules: SurveyRules,
  { signal, onProgress, onRequest }: SurveyListener,
): Promise<Contents[]> {
  const shares = shareOut(sources, rules.taskBytes);
  const request = { surveyRules: rules, shares, home: lease.folder };
  if (shares.length > 1) {
    await place(lease, join(lease.folder, REQUEST), { surveyRules: rules, shares });
    onRequest?.(shares.length - 1);
  }

  const total = sizeOf(sources);
  const results: Contents[][] = [];
  let done = 0;
  for (let left = [...shares.keys()]; left.length > 0;) {
    const held = [];
    for (const number of left) {
      let read = 0;
      const onRead = (bytes: number): void => {
        signal?.throwIfAborted();
        if (bytes > 0) onProgress?.(done + (read += bytes), total);
      };
      if (await surveyShare(folder, request, number, onRead)) {
        results[number] = await readResult(resultOf(request, number));
        done += sizeOf(shares[number]);
      } else held.push(number);
    }
    if ((left = held).length > 0) await pause(signal);
  }
  return results.flat();
}

/**
 * Does the shares that are free of any request in the folder that is not in `seen`. It gives up in silence at a
 * share that fails, which the run that asked then does itself, and reports.
 */
export async function helpSurvey(
  folder: Folder,
  signal?: AbortSignal,
  seen = new Set<string>(),
): Promise<void> {
  try {
    for (const name of await liveLeases(folder.leases, `${PLAN_LEASE}.`)) {
      const home = join(folder.leases, name);
      const posted = seen.has(name) ? undefined : await readJson(join(home, REQUEST), requestSchema);
      if (!posted) continue;
      seen.add(name);
      for (const [number, share] of posted.shares.entries()) {
        if (share.every(({ file }) => file)) {
          await surveyShare(folder, { ...posted, home }, number, () => signal?.throwIfAborted());
        }
      }
    }
  } catch {
    signal?.throwIfAborted();
  }
}

/** Neighbouring files, while they are small. Only the run itself can read a stream, so that is a share alone. */
function shareOut(sources: Source[], shareBytes: number): Source[][] {
  const shares: Source[][] = [];
  let bytes = Infinity;
  for (const source of sources) {
    const size = source.file?.size ?? Infinity;
    if ((bytes += size) > shareBytes || shares[shares.length - 1].length === MAX_SHARE_FILES) {
      shares.push([]);
      bytes = size;
    }
    shares[shares.length - 1].push(source);
  }
  return shares;
}

/** False if the share is in other hands. */
async function surveyShare(
  folder: Folder,
  request: Request,
  number: number,
  onRead: (bytes: number) => void,
): Promise<boolean> {
  const result = resultOf(request, number);
  const isDone = (): Promise<boolean> => stat(result).then(Boolean, () => false);
  if (await isDone()) return true;
  const lease = await Lease.tryTake(
    folder.leases,
    `${basename(request.home).replaceAll('.', '-')}-${number}`,
  );
  if (!lease) return false;
  try {
    if (await isDone()) return true;
    const draft = join(lease.folder, 'survey');
    await mkdir(draft);
    let copies = 0;
    const newFile = async (): Promise<string> => join(draft, `copy-${copies++}`);
    const contents = [];
    for (const source of request.shares[number]) {
      // Another machine may have another file at that path.
      await checkUnchanged({ ...source, stamp: source.file?.stamp ?? '' });
      contents.push(await surveySource(source, request.surveyRules, { newFile, onRead }));
    }
    await writeFile(join(draft, CONTENTS), JSON.stringify(contents));
    await rename(draft, result).catch(async (error: unknown) => {
      if (!(await isDone())) throw error;
    });
    return true;
  } finally {
    await lease.release();
  }
}

async function readResult(result: string): Promise<Contents[]> {
  const contents = (await readJson(join(result, CONTENTS), z.array(contentsSchema)))!;
  for (const { input } of contents.flatMap(({ inputs }) => inputs)) {
    if (input.stamp === '') input.path = join(result, basename(input.path));
  }
  return contents;
}

function resultOf({ home }: Request, number: number): string {
  return join(home, `survey-${number}`);
}

function sizeOf(sources: Source[]): number {
  return sources.reduce((sum, { file }) => sum + (file?.size ?? 0), 0);
}
