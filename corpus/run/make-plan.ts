// Has every input read once, and makes the plan.
import { chooseTaskBytes, makeTasks, rulesOf, type CorpusSpec, type Plan } from '../plan.js';
import { LATEST_READER } from '../read/editions.js';
import type { Source } from '../read/find-files.js';
import { copyOf } from '../read/source.js';
import type { Lease } from '../scratch/lease.js';
import { checkFields, findSigns, type CorpusSign } from '../signs/corpus-signs.js';
import type { Folder } from '../store/folder.js';
import { LocalFolder } from '../store/local-folder.js';
import { BucketBoard } from './bucket-board.js';
import type { CorpusEvent } from './events.js';
import { LocalBoard } from './local-board.js';
import { helpSurvey, requestFor, surveyAll, type SurveyListener } from './surveys.js';

export interface PlanOptions extends Pick<SurveyListener, 'signal' | 'onRequest'> {
  skipErrors: boolean;
  /** May throw, before there is a plan that the folder would hold to. */
  onSigns: (signs: CorpusSign[]) => void;
  onEvent: (event: CorpusEvent) => void;
}

export interface Draft {
  plan: Plan;
  /** Moves the copies of streams and archives to where the plan says they are. */
  keepCopies: () => Promise<void>;
}

/** The caller holds the plan's lease. */
export async function makePlan(
  folder: Folder,
  lease: Lease,
  spec: CorpusSpec,
  sources: Source[],
  { skipErrors, signal, onEvent, onSigns, onRequest }: PlanOptions,
): Promise<Draft> {
  const taskBytes = chooseTaskBytes(sources, spec.options);
  const { tokenCharacters, align } = spec;
  const rules = { ...rulesOf(spec), taskBytes, skipErrors, tokenCharacters, align };
  const onProgress = (done: number, total: number): void => onEvent({ type: 'planning', done, total });
  const request = requestFor(sources, rules, folder.path);
  const board =
    folder instanceof LocalFolder
      ? new LocalBoard(folder, lease.folder, request)
      : new BucketBoard(folder, request);
  const contents = await surveyAll(board, { signal, onProgress, onRequest });

  const examined = contents.flatMap(({ inputs }, i) =>
    inputs.map((found) => ({ ...found, origin: sources[i].origin ?? sources[i].name })),
  );
  checkFields(examined, rules);
  const signs = findSigns(examined, rules);
  onSigns(signs);

  const copies: { from: string; to: string }[] = [];
  for (const found of contents) {
    // A copy is named for what it holds, so that planning again never changes one under a run.
    const copy = copyOf(found);
    if (!copy) continue;
    const kept = folder.inWork(copy.name);
    if (copy.path !== kept) copies.push({ from: copy.path, to: kept });
    for (const { input } of found.inputs) input.path = kept;
  }
  const inputs = examined.map(({ input }) => input);
  const pieces = examined.map((found) => found.pieces);
  const tasks = makeTasks(spec, inputs, pieces, taskBytes);
  const stamps = sources.map(({ path, file }) => ({ path, stamp: file?.stamp ?? '' }));
  const omissions = contents.flatMap(({ leftOut }) => leftOut);
  // A worker of an earlier release must still be able to read the plan of a run that it began.
  const leftOut = spec.reader === LATEST_READER ? omissions : omissions.map(({ name }) => name);
  return {
    plan: { ...spec, taskBytes, skipErrors, sources: stamps, leftOut, signs, inputs, tasks },
    async keepCopies() {
      for (const { from, to } of copies) await folder.storage.putFile(to, from);
    },
  };
}

/** Takes a share of the reading that other runs have asked for. `seen` remembers what needs no more help. */
export function helpPlan(folder: Folder, signal?: AbortSignal, seen = new Set<string>()): Promise<void> {
  const boards = folder instanceof LocalFolder ? LocalBoard.posted(folder, seen) : BucketBoard.posted(folder);
  return helpSurvey(boards, signal);
}
