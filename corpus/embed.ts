import { statfs } from 'node:fs/promises';
import { z } from 'zod';
import type { Tokun, TokunInfo } from '../index.js';
import { charsetName } from '../io/charset.js';
import { bytesPerValue } from '../pipeline/dtypes.js';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';
import { formatBytes } from '../io/sizes.js';
import { alignField } from '../pipeline/align.js';
import { signalOption, validate } from '../io/validate.js';
import { trackProgress, type CorpusEvent } from './run/events.js';
import { finishRun } from './run/finish-run.js';
import { openRun } from './run/open-run.js';
import { corpusOptions, readOptions, type CorpusSettings } from './options.js';
import { CORPUS_FORMATS, estimate, READER, rulesOf, type CorpusSpec, type Task } from './plan.js';
import { findFiles, STDIN } from './read/find-files.js';
import { namedFields } from './read/input.js';
import { runTasks } from './run/run-tasks.js';
import { Folder } from './store/folder.js';
import { findManifest, type Manifest } from './store/manifest.js';
import { writeFailure } from './store/write-failure.js';
import type { Run } from './run/task.js';
import { checkPresent } from './verify.js';

export type CorpusOptions = z.input<typeof corpusOptions> & {
  /** Stops the run. The same call resumes it. */
  signal?: AbortSignal;
  onEvent?: (event: CorpusEvent) => void;
};

const embedArguments = corpusOptions.extend({
  inputs: z.array(z.string()).min(1, 'must name at least one file'),
  signal: signalOption,
  onEvent: z
    .custom<CorpusOptions['onEvent']>((value) => typeof value === 'function', 'must be a function')
    .optional(),
});

/**
 * Embeds files, folders, globs or `-` for stdin into shards, or carries on where the same call left off.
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
  checkSettings(settings, inputs);
  const folder = new Folder(settings.out);
  // Opening the run reports a folder that cannot be read. The plan goes once there is a manifest, so it is read first.
  const begun =
    (await folder.readPlan().catch(() => undefined)) ??
    (await findManifest(folder.path).catch(() => undefined));
  const tokun = await modelFor(loaded, begun?.model);
  const spec = specOf(tokun.info, settings, await isLegacy(folder, begun));
  const { sources, leftOut } = await findFiles(inputs, settings.out, rulesOf(spec));
  const { redis } = settings;
  const queue = redis ? { redis, ...(await import('./queue/dispatch.js')) } : undefined;
  try {
    const planned = new AbortController();
    const onRequest = (helpers: number): void =>
      queue?.inviteWorkers(folder, helpers, queue.redis, planned.signal);
    const opened = await openRun(folder, spec, sources, { skipErrors, signal, onEvent, onRequest }).finally(
      () => planned.abort(),
    );
    if ('shards' in opened) return await checkPresent(folder.name, opened);

    const run = { tokun, folder, plan: opened, signal };
    const left = await folder.unfinished(opened.tasks);
    await announce(run, left, leftOut, settings.skipDiskCheck, onEvent);
    const mine = left.filter(({ number }) => number % worldSize === rank);
    const tracker = trackProgress(mine, onEvent);
    try {
      await (queue ? queue.dispatchTasks(run, mine, tracker, queue.redis) : runTasks(run, mine, tracker));
    } catch (error) {
      // Another run may have finished the folder, and cleared the work from under this one.
      if (signal?.aborted || !(await folder.isFinished())) throw error;
    }
    return await finishRun(run);
  } catch (error) {
    throw writeFailure(folder, error);
  } finally {
    await folder.leave();
  }
}

/** Unless weights were asked for, a folder that other shipped weights began goes on with those. */
async function modelFor(tokun: Tokun, begunWith: string | undefined): Promise<Tokun> {
  const known = tokun.hasDefaultWeights && tokun.models.find(({ model }) => model === begunWith);
  return known ? tokun.forModel(known.model) : tokun;
}

/** What tokun 0.1 began goes on by its rules, unless a bad record stopped it before it had made anything. */
async function isLegacy(folder: Folder, begun: CorpusSpec | undefined): Promise<boolean> {
  if (!begun || begun.reader !== undefined) return false;
  return (await folder.stoppedBy()) === undefined || (await folder.contents()).length > 0;
}

function checkSettings(settings: CorpusSettings, inputs: readonly string[]): void {
  const { rank, worldSize, redis, noHeader, headerRow, literalQuotes, backslashEscapes } = settings;
  const problem = [
    (rank === undefined) !== (worldSize === undefined) && '`rank` and `worldSize` go together.',
    rank !== undefined && rank >= (worldSize ?? 1) && '`rank` counts from 0, and must be below `worldSize`.',
    rank !== undefined && redis !== undefined && 'Use `rank` or `redis`, not both.',
    noHeader && headerRow !== undefined && 'Use `noHeader` or `headerRow`, not both.',
    literalQuotes && backslashEscapes && 'Use `literalQuotes` or `backslashEscapes`, not both.',
    inputs.filter((name) => name === STDIN).length > 1 && 'Standard input can be read only once.',
  ].find(Boolean);
  if (problem) throw new TokunError('invalid_setting', problem);
}

function specOf(
  { model, int8Scale, tokenCharacters }: TokunInfo,
  settings: CorpusSettings,
  legacy: boolean,
): CorpusSpec {
  const { dtype, encoding, align, field = [] } = settings;
  // Python's utf-8-sig drops a byte-order mark, as every encoding here does.
  const charset = encoding && charsetName(encoding.replace(/^(utf[-_]?8)[-_]sig$/i, '$1'));
  const options = readOptions.parse({
    ...settings,
    ...namedFields([field].flat()),
    encoding: charset,
    // Off is the same as not given.
    noHeader: settings.noHeader || undefined,
    backslashEscapes: settings.backslashEscapes || undefined,
  });
  const scale = dtype === 'int8' ? int8Scale : undefined;
  // A worker of tokun 0.1 must refuse a plan that it would read by other rules.
  const [format, reader] = legacy ? [CORPUS_FORMATS[0], undefined] : ([CORPUS_FORMATS[1], READER] as const);
  return { format, model, dim: DIM, dtype, scale, tokenCharacters, ...alignField(align), options, reader };
}

/** Says what the run will take, and refuses if that will not fit. */
async function announce(
  { folder, plan }: Run,
  left: Task[],
  leftOut: string[],
  skipDiskCheck: boolean,
  onEvent: (event: CorpusEvent) => void,
): Promise<void> {
  const outputOf = (tasks: Task[]): number => estimate(tasks, 'tokens') * DIM * bytesPerValue(plan.dtype);
  const { bavail, bsize, blocks } = await statfs(folder.path);
  const freeBytes = blocks > 0 ? bavail * bsize : Infinity; // some network file systems report nothing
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
    leftOut: [...leftOut, ...(plan.leftOut ?? [])],
    tasks: plan.tasks.length,
    tasksLeft: left.length,
    outputBytes: outputOf(plan.tasks),
    freeBytes,
  });
  if (skipDiskCheck || outputOf(left) <= freeBytes) return;
  throw new TokunError(
    'disk_full',
    `${JSON.stringify(folder.name)} needs about ${formatBytes(outputOf(left))} more, and its disk has ${formatBytes(freeBytes)} free. ` +
      'Make room, choose a smaller `dtype`, or add `skipDiskCheck`.',
  );
}
