import { Command } from 'commander';
import type { CorpusEvent, Manifest } from '../../../corpus/index.js';
import { corpusOptions } from '../../../corpus/options.js';
import { joinLocation } from '../../../io/locations.js';
import { formatBytes } from '../../../io/sizes.js';
import { addFlags, rethrowWithFlags } from '../../flags.js';
import { announceStdin, counted, print } from '../../io.js';
import { addModelFlags, withTokun } from '../../model-flags.js';
import { Progress } from '../../progress.js';
import { describeOmissions, describeSigns } from './notices.js';

const MAX_NOTICES = 20;
const HOLDUPS = {
  run: 'another run on this folder',
  workers: 'a tokun corpus worker',
  redis: 'Redis to answer',
};

export const embedCommand = new Command('embed')
  .description('embed text, JSON, CSV, Parquet, Arrow or WET into .npy shards; run it again to resume')
  .argument(
    '[inputs...]',
    'files, folders, archives, globs, or s3://, https:// and hf:// URLs; - or nothing for stdin',
  );
const flags = addFlags(embedCommand, corpusOptions);
const modelFlags = addModelFlags(embedCommand);

embedCommand.action(async (given: string[]) => {
  const settings = flags();
  const options = modelFlags();
  const inputs = given.length > 0 ? given : ['-'];
  if (inputs.includes('-')) announceStdin();
  const { embedCorpus } = await import('../../../corpus/embed.js');

  let progress = new Progress('bytes');
  const onEvent = (event: CorpusEvent): void => {
    if (event.type === 'planning') {
      // Most plans are made before a line would be due.
      return progress.update(Math.min(event.done, event.total - 1), event.total, 'planning');
    }
    if (event.type === 'progress') return progress.update(event.done, event.total);
    progress.interrupt();
    if (event.type === 'waiting') return console.error(`Waiting for ${HOLDUPS[event.for]}.`);
    for (const line of describePlan(event, settings)) console.error(line);
    progress = new Progress('bytes');
  };
  const manifest = await withTokun(options, (tokun) => embedCorpus(tokun, inputs, { ...settings, onEvent }))
    .catch(rethrowWithFlags)
    .finally(() => progress.interrupt());
  await print([
    manifest
      ? summary(settings.out, manifest)
      : `Rank ${settings.rank} is done. The last rank to finish writes the manifest.\n`,
  ]);
});

function describePlan(
  {
    inputs,
    omissions,
    signs,
    tasks,
    tasksLeft,
    outputBytes,
    freeBytes,
  }: Extract<CorpusEvent, { type: 'planned' }>,
  { dtype, field: chosen }: { dtype: string; field?: string | string[] },
): string[] {
  const notices = inputs.flatMap(({ name, bytes, encoding, field, recordsKey }) => {
    const facts = [
      bytes === 0 && 'is empty',
      encoding !== 'utf-8' && `is read as ${encoding}`,
      recordsKey !== undefined && `has its records under ${JSON.stringify(recordsKey.slice(0, 40))}`,
      !chosen &&
        field !== undefined &&
        !/^text$/i.test(field) &&
        `has its text in ${JSON.stringify(field.slice(0, 40))}`,
    ].filter(Boolean);
    return facts.length > 0 ? [`${JSON.stringify(name)} ${facts.join(' and ')}.`] : [];
  });
  const bytes = inputs.reduce((sum, input) => sum + input.bytes, 0);
  const formats = [...new Set(inputs.map(({ format }) => format))].join(', ');
  const times = bytes > 0 ? `, ${Math.round(outputBytes / bytes)} times the input` : '';
  const free = Number.isFinite(freeBytes) ? ` The disk has ${formatBytes(freeBytes)} free.` : '';
  return [
    ...describeOmissions(omissions),
    ...notices.slice(0, MAX_NOTICES),
    ...(notices.length > MAX_NOTICES
      ? [`The manifest says how ${notices.length - MAX_NOTICES} more are read.`]
      : []),
    `${counted(inputs.length, 'input')} (${formats}) of ${formatBytes(bytes)}, in ${counted(tasks, 'task')}${tasksLeft < tasks ? `, of which ${tasks - tasksLeft} done` : ''}.`,
    `The ${dtype} output will be about ${formatBytes(outputBytes)}${times}.${free}`,
    ...describeSigns(signs),
  ];
}

function summary(folder: string, { documents, tokens, shards, skipped, skippedList }: Manifest): string {
  const made = `${counted(documents, 'document')} and ${counted(tokens, 'token')}, in ${counted(shards.length, 'shard')}`;
  const left = skippedList
    ? ` Skipped ${counted(skipped, 'record')}: see ${JSON.stringify(joinLocation(folder, skippedList.name))}.`
    : '';
  return `${JSON.stringify(folder)} holds ${made}.${left}\n`;
}
