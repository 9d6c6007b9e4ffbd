// Shares out the reading that a plan needs. The run that makes the plan posts a request, and every other rank or
// worker that comes by takes shares of it. A share's result does not depend on who made it, so neither does the plan.
import { join } from 'node:path';
import { z } from 'zod';
import { ALIGNMENTS } from '../../pipeline/align.js';
import { readOptions } from '../options.js';
import { checkUnchanged, sourceSchema, type Source } from '../read/find-files.js';
import type { SurveyRules } from '../read/input.js';
import { surveySources, type Contents, type Scratch } from '../read/source.js';
import { pause } from '../scratch/lease.js';
import { isRemote } from '../storage/storage-of.js';

/** The most files in a share, and the least bytes. Remote files are fetched many at a time, within a share. */
const SHARES = { local: { files: 256, bytes: 0 }, remote: { files: 2048, bytes: 2 ** 26 } };

/** tokun 0.2 looks for `rules`, and so takes no share of a request that it would read by its own. */
export const requestSchema = z.object({
  surveyRules: readOptions.extend({
    taskBytes: z.int(),
    tokenCharacters: z.int(),
    align: z.enum(ALIGNMENTS).optional(),
    skipErrors: z.boolean(),
    reader: z.literal([1, 2, 3]).optional(),
  }),
  shares: z.array(z.array(sourceSchema)),
});
export interface SurveyRequest {
  surveyRules: SurveyRules;
  shares: Source[][];
}

export type OnRead = Scratch['onRead'];

/** Where a request is posted, and its results are found. */
export interface Board {
  readonly request: SurveyRequest;
  post(): Promise<void>;
  /** Does a share, unless it is done already. False if it is in other hands. */
  tryShare(number: number, onRead: OnRead): Promise<boolean>;
  resultOf(number: number): Promise<Contents[]>;
}

export interface SurveyListener {
  signal?: AbortSignal;
  /** In bytes of the files. */
  onProgress?: (done: number, total: number) => void;
  /** Hears how many helpers there is work for, once it has been posted. */
  onRequest?: (helpers: number) => void;
}

/** Neighbouring files, while they are small. Only the run itself can read a stream, so that is a share alone. */
export function requestFor(sources: Source[], rules: SurveyRules, folder: string): SurveyRequest {
  const most = isRemote(folder) || sources.some(({ path }) => isRemote(path)) ? SHARES.remote : SHARES.local;
  const shares: Source[][] = [];
  let bytes = Infinity;
  for (const source of sources) {
    const size = source.file?.size ?? Infinity;
    bytes += size;
    if (bytes > Math.max(rules.taskBytes, most.bytes) || shares[shares.length - 1].length === most.files) {
      shares.push([]);
      bytes = size;
    }
    shares[shares.length - 1].push(source);
  }
  return { surveyRules: rules, shares };
}

/** What each source holds, in order. */
export async function surveyAll(
  board: Board,
  { signal, onProgress, onRequest }: SurveyListener,
): Promise<Contents[]> {
  const { shares } = board.request;
  if (shares.length > 1) {
    await board.post();
    onRequest?.(shares.length - 1);
  }

  const total = sizeOf(shares.flat());
  const results: Contents[][] = [];
  let done = 0;
  let left = [...shares.keys()];
  while (left.length > 0) {
    const held = [];
    for (const number of left) {
      let read = 0;
      const onRead = (bytes: number): void => {
        signal?.throwIfAborted();
        read += bytes;
        if (bytes > 0) onProgress?.(done + read, total);
      };
      if (await board.tryShare(number, onRead)) {
        results[number] = await board.resultOf(number);
        done += sizeOf(shares[number]);
      } else held.push(number);
    }
    left = held;
    if (left.length > 0) await pause(signal);
  }
  return results.flat();
}

/**
 * Does the shares that are free, on each of the boards. It gives up in silence at a share that fails, which the
 * run that asked then does itself, and reports.
 */
export async function helpSurvey(boards: AsyncIterable<Board>, signal?: AbortSignal): Promise<void> {
  try {
    for await (const board of boards) {
      for (const [number, share] of board.request.shares.entries()) {
        if (share.every(({ file }) => file)) await board.tryShare(number, () => signal?.throwIfAborted());
      }
    }
  } catch {
    signal?.throwIfAborted();
  }
}

/** Reads one share. Its copies go in the local folder `scratch`. */
export async function* readShare(
  { shares, surveyRules }: SurveyRequest,
  number: number,
  scratch: string,
  onRead: OnRead,
): AsyncIterable<Contents> {
  // Another machine may have another file at that path.
  for (const source of shares[number]) await checkUnchanged({ ...source, stamp: source.file?.stamp ?? '' });
  let copies = 0;
  const newFile = async (): Promise<string> => join(scratch, `copy-${copies++}`);
  yield* surveySources(shares[number], surveyRules, { newFile, onRead });
}

function sizeOf(sources: Source[]): number {
  return sources.reduce((sum, { file }) => sum + (file?.size ?? 0), 0);
}
