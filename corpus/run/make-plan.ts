// Has every input read once, and makes the plan.
import { createHash } from 'node:crypto';
import { rename } from 'node:fs/promises';
import { chooseTaskBytes, makeTasks, rulesOf, type CorpusSpec, type Plan } from '../plan.js';
import { LATEST_READER } from '../read/editions.js';
import type { Source } from '../read/find-files.js';
import { checkFields, findSigns, type CorpusSign } from '../signs/corpus-signs.js';
import type { Folder } from '../store/folder.js';
import type { Lease } from '../store/lease.js';
import type { CorpusEvent } from './events.js';
import { surveyAll, type SurveyListener } from './shared-reading.js';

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
  const contents = await surveyAll(folder, lease, sources, rules, { signal, onProgress, onRequest });

  const examined = contents.flatMap(({ inputs }, i) =>
    inputs.map((found) => ({ ...found, origin: sources[i].origin ?? sources[i].name })),
  );
  checkFields(examined, rules);
  const signs = findSigns(examined, rules);
  onSigns(signs);

  const copies: [from: string, to: string][] = [];
  for (const { inputs } of contents) {
    const first = inputs.at(0)?.input;
    if (first?.stamp !== '') continue;
    // A copy is named for what it holds, so that planning again never changes one under a run.
    const members = JSON.stringify(inputs.map(({ input }) => [input.offset, input.sha256]));
    const kept = folder.inWork(
      `stream-${first.archive ? createHash('sha256').update(members).digest('hex') : first.sha256}`,
    );
    copies.push([first.path, kept]);
    for (const { input } of inputs) input.path = kept;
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
    keepCopies: async () => void (await Promise.all(copies.map(([from, to]) => rename(from, to)))),
  };
}
