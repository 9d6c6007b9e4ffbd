import { z } from 'zod';
import type { Tokun, TokunInfo } from '../index.js';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';
import { formatBytes } from '../io/sizes.js';
import { alignField } from '../pipeline/align.js';
import { signalOption, validate } from '../io/validate.js';
import { trackProgress, type CorpusEvent } from './run/events.js';
import { finishRun } from './run/finish-run.js';
import { openRun } from './run/open-run.js';
import {
  corpusOptions,
  inputsOption,
  readOptionsOf,
  redisOption,
  refuseSettings,
  type CorpusSettings,
  type ReadOptions,
  type WorkerOptions,
} from './options.js';
import { CORPUS_FORMATS, outputBytes, rulesOf, type CorpusSpec, type Task } from './plan.js';
import { LATEST_READER } from './read/editions.js';
import { findFiles } from './read/find-files.js';
import { NOT_DATA, type Omission } from './read/layouts/table.js';
import { runTasks } from './run/run-tasks.js';
import { checkSigns, type CorpusSign } from './signs/corpus-signs.js';
import { isRemote } from './storage/storage-of.js';
import type { Folder } from './store/folder.js';
import { findManifest, type Manifest } from './store/manifest.js';
import { openFolder } from './store/open-folder.js';
import { writeFailure } from './store/write-failure.js';
import type { Run } from './run/task.js';
import { checkPresent } from './verify.js';

export type CorpusOptions = z.input<typeof corpusOptions> & {
  /** Stops the run. The same call resumes it. */
  signal?: AbortSignal;
  onEvent?: (event: CorpusEvent) => void;
};

const embedArguments = corpusOptions.extend({
  inputs: inputsOption,
  signal: signalOption,
  onEvent: z
    .custom<CorpusOptions['onEvent']>((value) => typeof value === 'function', 'must be a function')
    .optional(),
});

/**
 * Embeds files, folders, globs, URLs or `-` for stdin into shards, or carries on where the same call left off.
 * Gives the manifest, or undefined if this rank is done and others are not. Throws if there are no documents.
 *
 * @example
 * const manifest = await embedCorpus(tokun, ['data/*.jsonl.gz'], { out: 'shards', dtype: 'int8', field: 'body' });
 */
export async function embedCorpus(
  loaded: Tokun,
  inputs: readonly string[],
  options: CorpusOptions,
): Promise<Manifest | undefined> {
  const settings = validate(embedArguments, { ...options, inputs }, 'options');
  const { rank = 0, worldSize = 1, skipErrors, signal, onEvent = () => undefined } = settings;
  checkRanks(settings);
  const reading = readOptionsOf(settings, inputs);
  const folder = openFolder(settings.out);
  const begun = await specBegun(folder);
  const tokun = await modelFor(loaded, begun?.model);
  const spec = specOf(tokun.info, settings, reading, await readerFor(folder, begun));
  // A dataset on the Hub is read at the commit that the run began with, unless a record of that has to be mended.
  const pinned = begun?.commits && (await folder.stoppedBy()) === undefined ? begun.commits : undefined;
  const { sources, leftOut, commits } = await findFiles(inputs, settings.out, rulesOf(spec), pinned);
  if (Object.keys(commits).length > 0) spec.commits = commits;
  const { redis } = settings;
  const queue = redis ? { redis, ...(await import('./queue/dispatch.js')) } : undefined;
  try {
    const planned = new AbortController();
    const onRequest = (helpers: number): void =>
      queue?.inviteWorkers(folder, helpers, queue.redis, planned.signal);
    const onSigns = (signs: CorpusSign[]): void => void checkSigns(signs, settings);
    const planning = { skipErrors, signal, onEvent, onSigns, onRequest };
    const opened = await openRun(folder, spec, sources, planning).finally(() => planned.abort());
    if ('shards' in opened) return await checkPresent(folder.name, opened);

    const run = { tokun, folder, plan: opened, signal };
    const left = await folder.unfinished(opened.tasks);
    await announce(run, left, leftOut, settings, onEvent);
    const mine = left.filter(({ number }) => number % worldSize === rank);
    const tracker = trackProgress(mine, onEvent);
    try {
      await (queue ? queue.dispatchTasks(run, mine, tracker, queue.redis) : runTasks(run, mine, tracker));
    } catch (error) {
      // Another run may have finished the folder, and cleared the work from under this one.
      if (signal?.aborted || !(await folder.isFinished().catch(() => false))) throw error;
    }
    const manifest = await finishRun(run);
    if (manifest || worldSize > 1) return manifest;
    throw new TokunError(
      'file_error',
      `${JSON.stringify(folder.name)} lost a shard during the run. Run the same command to make it again.`,
    );
  } catch (error) {
    throw writeFailure(folder, error);
  } finally {
    await folder.leave().catch(() => undefined); // it must not hide the run's own error
  }
}

/**
 * Does the tasks that `embedCorpus` queues on Redis, until `signal` aborts. Rejects if they need other weights.
 *
 * @example
 * await runCorpusWorker(tokun, { redis: 'redis://127.0.0.1:6379', signal: stop.signal });
 */
export async function runCorpusWorker(tokun: Tokun, options: WorkerOptions): Promise<void> {
  validate(z.object({ redis: redisOption }), options, 'options');
  const { serveQueue } = await import('./queue/worker.js');
  await serveQueue(tokun, options);
}

/** The plan goes once there is a manifest, so it is read first. */
async function specBegun(folder: Folder): Promise<CorpusSpec | undefined> {
  // Opening the run reports a local folder that cannot be read, and in better words.
  const unlessLocal = (error: unknown): undefined => {
    if (isRemote(folder.path)) throw error;
    return undefined;
  };
  return (await folder.readPlan().catch(unlessLocal)) ?? (await findManifest(folder.path).catch(unlessLocal));
}

/** Unless weights were asked for, a folder that other shipped weights began goes on with those. */
async function modelFor(tokun: Tokun, begunWith: string | undefined): Promise<Tokun> {
  const known = tokun.hasDefaultWeights && tokun.models.find(({ model }) => model === begunWith);
  return known ? tokun.forModel(known.model) : tokun;
}

/** A run goes on by the rules that began it, unless a bad record stopped it before it had made anything. */
async function readerFor(folder: Folder, begun: CorpusSpec | undefined): Promise<CorpusSpec['reader']> {
  if (!begun) return LATEST_READER;
  const isStopped = (await folder.stoppedBy()) !== undefined;
  return isStopped && (await folder.contents()).length === 0 ? LATEST_READER : begun.reader;
}

function checkRanks({ rank, worldSize, redis }: CorpusSettings): void {
  refuseSettings([
    (rank === undefined) !== (worldSize === undefined) && '`rank` and `worldSize` go together.',
    rank !== undefined && rank >= (worldSize ?? 1) && '`rank` counts from 0, and must be below `worldSize`.',
    rank !== undefined && redis !== undefined && 'Use `rank` or `redis`, not both.',
  ]);
}

function specOf(
  { model, int8Scale, tokenCharacters }: TokunInfo,
  { dtype, align }: CorpusSettings,
  options: ReadOptions,
  reader: CorpusSpec['reader'],
): CorpusSpec {
  const scale = dtype === 'int8' ? int8Scale : undefined;
  // A worker of tokun 0.1 must refuse a plan that it would read by other rules. One of 0.2 goes by `reader`.
  const format = CORPUS_FORMATS[reader === undefined ? 0 : 1];
  return { format, model, dim: DIM, dtype, scale, tokenCharacters, ...alignField(align), options, reader };
}

/** Says what the run will take, and refuses if that will not fit. */
async function announce(
  { folder, plan }: Run,
  left: Task[],
  leftOut: Omission[],
  settings: CorpusSettings,
  onEvent: (event: CorpusEvent) => void,
): Promise<void> {
  const outputOf = (tasks: Task[]): number =>
    outputBytes(
      tasks.flatMap(({ pieces }) => pieces),
      plan.dtype,
    );
  const inArchives = (plan.leftOut ?? []).map((each) =>
    typeof each === 'string' ? { name: each, reason: NOT_DATA } : each,
  );
  const omissions = [...leftOut, ...inArchives];
  const freeBytes = await folder.freeBytes();
  onEvent({
    type: 'planned',
    inputs: plan.inputs.map(({ name, bytes, format, encoding, field, jsonTable }) => ({
      name,
      bytes,
      format,
      encoding,
      field,
      ...(jsonTable?.form === 'records' && { recordsKey: jsonTable.members[0].key }),
    })),
    leftOut: omissions.map(({ name }) => name),
    omissions,
    signs: checkSigns(plan.signs ?? [], settings),
    tasks: plan.tasks.length,
    tasksLeft: left.length,
    outputBytes: outputOf(plan.tasks),
    freeBytes,
  });
  if (settings.skipDiskCheck || outputOf(left) <= freeBytes) return;
  throw new TokunError(
    'disk_full',
    `${JSON.stringify(folder.name)} needs about ${formatBytes(outputOf(left))} more, and its disk has ${formatBytes(freeBytes)} free. ` +
      'Make room, choose a smaller `dtype`, or add `skipDiskCheck`.',
  );
}
