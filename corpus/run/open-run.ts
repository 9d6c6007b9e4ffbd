// Decides whether a run may use a folder, and with which plan.
import { TokunError } from '../../pipeline/errors.js';
import { helpPlan, makePlan, type PlanOptions } from './make-plan.js';
import type { CorpusSpec, Plan } from '../plan.js';
import type { Source } from '../read/find-files.js';
import { isOurs, PLAN_LEASE, type Folder } from '../store/folder.js';
import { findManifest, type Manifest } from '../store/manifest.js';

/** The plan to follow or, if the same run has finished before, its manifest. */
export async function openRun(
  folder: Folder,
  spec: CorpusSpec,
  sources: Source[],
  options: PlanOptions,
): Promise<Plan | Manifest> {
  if (!(await folder.isFinished())) {
    refuseFiles(
      folder,
      (await folder.contents()).filter((name) => !isOurs(name)),
    );
    await folder.checkSafe();
  }
  const helped = new Set<string>();
  const lease = await folder.lease(PLAN_LEASE, options.signal, async (tries) => {
    await helpPlan(folder, options.signal, helped);
    if (tries === 10) options.onEvent({ type: 'waiting', for: 'run' });
  });
  try {
    const { manifest, earlier } = await findBegun(folder);
    const mayMend = earlier && (await folder.stoppedBy()) !== undefined;
    const made = manifest ?? earlier;
    if (made && !mayMend) refuse(folder, otherSpec(made, spec, options.skipErrors));

    if (earlier && !mayMend && earlier.skipErrors === options.skipErrors && sameFiles(earlier, sources)) {
      return earlier;
    }
    const { plan, keepCopies } = await makePlan(folder, lease, spec, sources, options);
    const difference = made && (otherSpec(made, spec, plan.skipErrors) ?? otherInputs(made, plan));
    if (difference && !(mayMend && (await mend(folder, earlier, plan)))) refuse(folder, difference);
    if (manifest) {
      await folder.clearWork();
      return manifest;
    }
    await keepCopies();
    const chosen = earlier && !difference ? relocated(earlier, plan) : plan;
    const isWritten = await folder.writePlan(lease, chosen, !earlier);
    if (isWritten && !(await folder.isFinished())) return chosen;
    return await followRival(folder, plan);
  } finally {
    await lease.release();
  }
}

/** Throws if the folder has files, and neither a manifest nor a plan. */
async function findBegun(folder: Folder): Promise<{ manifest?: Manifest; earlier?: Plan }> {
  const finished = await findManifest(folder.path);
  if (finished) return { manifest: finished };
  // In a bucket, other runs go on meanwhile. Shards follow a plan, which goes only once there is a manifest.
  const contents = await folder.contents();
  const earlier = await folder.readPlan();
  if (earlier) return { earlier };
  const manifest = await findManifest(folder.path);
  if (!manifest) refuseFiles(folder, contents);
  return { manifest };
}

/** In a bucket, another run may have planned the folder, or even finished it, while this one was planning. */
async function followRival(folder: Folder, plan: Plan): Promise<Plan | Manifest> {
  const { manifest, earlier } = await findBegun(folder);
  if (manifest) await folder.clearWork();
  const made = manifest ?? earlier;
  if (!made) {
    throw new TokunError('corpus_mismatch', `Another run has just emptied ${JSON.stringify(folder.name)}.`);
  }
  refuse(folder, otherSpec(made, plan, plan.skipErrors) ?? otherInputs(made, plan));
  return manifest ?? relocated(earlier!, plan);
}

function sameFiles(plan: Plan, sources: Source[]): boolean {
  const before = plan.sources ?? plan.inputs;
  const same = ({ path, file }: Source, i: number): boolean =>
    path === before[i].path && file?.stamp === before[i].stamp;
  return before.length === sources.length && sources.every(same);
}

/**
 * The earlier plan, with the inputs where they are now. Its tasks stay, since the new ones may be cut otherwise, as
 * when what was a pipe is now a file.
 */
function relocated(earlier: Plan, { skipErrors, sources, inputs, commits }: Plan): Plan {
  const moved = inputs.map(({ name, archive, path, offset, stamp }, i) => ({
    ...earlier.inputs[i],
    name,
    archive,
    path,
    offset,
    stamp,
  }));
  return { ...earlier, skipErrors, sources, commits, inputs: moved };
}

/** `skipErrors` may be added, since it changes no shard that was made without it. */
function otherSpec(made: Plan | Manifest, spec: CorpusSpec, skipErrors: boolean): string | undefined {
  if (made.model !== spec.model) return `other weights (${made.model}, not ${spec.model})`;
  if (made.reader !== spec.reader) return 'another version of tokun';
  const skipping = 'skipped' in made ? made.skipped > 0 : made.skipErrors;
  if (skipping && !skipErrors) return 'other options (with `skipErrors`)';
  const before = optionsOf(made);
  const now = optionsOf(spec);
  const key = Object.keys({ ...before, ...now }).find(
    (key) => JSON.stringify(before[key]) !== JSON.stringify(now[key]),
  );
  if (key === undefined) return undefined;
  const value = before[key];
  if (value === undefined || value === false) return `other options (without \`${key}\`)`;
  const shown = [value].flat().map((each) => (/^[\w.-]+$/.test(String(each)) ? each : JSON.stringify(each)));
  return `other options (with \`${key}\`${value === true ? '' : ` ${shown.join(' and ')}`})`;
}

/** As the user gives them. */
function optionsOf({
  dtype,
  align,
  options,
}: CorpusSpec): Partial<Record<string, string | string[] | number | boolean>> {
  const { fields, ...others } = options;
  return { dtype, align, ...others, field: fields ?? options.field };
}

/** By content, so inputs may be moved or copied. */
function otherInputs(made: Plan | Manifest, { inputs }: Plan): string | undefined {
  if (made.inputs.length !== inputs.length) {
    return `other inputs (${made.inputs.length} of them, not ${inputs.length})`;
  }
  const at = inputs.findIndex(
    ({ sha256, format }, i) => sha256 !== made.inputs[i].sha256 || format !== made.inputs[i].format,
  );
  return at < 0 ? undefined : `other inputs (${JSON.stringify(inputs[at].name)} differs)`;
}

/**
 * After a bad record has stopped a run, its file may be mended. The new plan is taken if the only finished
 * shards that it makes obsolete come from that file.
 */
async function mend(folder: Folder, earlier: Plan, plan: Plan): Promise<boolean> {
  if (await folder.isBusy()) return false;
  const stopped = await folder.stoppedBy();
  // The options that mend a record, such as `encoding`, are not among these.
  const kindOf = ({ model, dtype, align, options }: Plan): string => {
    const { split, delimiterLine, field, fields, join, idField, keep, format, taskBytes } = options;
    return JSON.stringify([
      model,
      dtype,
      align,
      split,
      delimiterLine,
      field,
      fields,
      join,
      idField,
      keep,
      format,
      taskBytes,
    ]);
  };
  const sameKind = kindOf(earlier) === kindOf(plan);
  const sameName = earlier.inputs.at(stopped ?? -1)?.name === plan.inputs.at(stopped ?? -1)?.name;
  const kept = new Set(earlier.tasks.filter(({ number, key }) => plan.tasks.at(number)?.key === key));
  for (const task of earlier.tasks) {
    if ((await folder.receipts(task)).length === 0) continue;
    const ofMendedFile = sameName && task.pieces.some(({ input }) => input === stopped);
    if (!sameKind || !(kept.has(task) || ofMendedFile)) return false;
  }
  await folder.keepOnly([...kept]);
  return true;
}

function refuse(folder: Folder, difference: string | undefined): void {
  if (difference === undefined) return;
  throw new TokunError(
    'corpus_mismatch',
    `${JSON.stringify(folder.name)} was made from ${difference}. Choose another \`out\`, or remove it.`,
  );
}

function refuseFiles(folder: Folder, names: string[]): void {
  if (names.length === 0) return;
  throw new TokunError(
    'corpus_mismatch',
    `${JSON.stringify(folder.name)} holds files that this run did not make, such as ${JSON.stringify(names[0])}. Choose an empty or new folder.`,
  );
}
