// How the time and memory of `tokun corpus embed` grow with its input.
import { table } from '../cli/io.js';
import { inspectCorpus } from '../corpus/index.js';
import { diskSeconds, embedJsonl, writeJsonl, writeSpaces, type CorpusRun } from './corpus-run.js';
import { percentile, whole } from './report.js';

const ROUNDS = 3;

const cases = [false, true].flatMap((oneRecord) =>
  [10, 100].map((megabytes) => ({
    name: `${megabytes} MB, ${oneRecord ? 'one document' : 'many documents'}`,
    input: writeJsonl(megabytes, oneRecord),
    runs: [] as (CorpusRun & { ofDisk: number })[],
  })),
);
for (let round = 1; round <= ROUNDS; round++) {
  console.error(`Round ${round} of ${ROUNDS}`);
  for (const { input, runs } of cases) {
    const run = await embedJsonl(input);
    runs.push({ ...run, ofDisk: diskSeconds(run.outputBytes) / run.seconds });
  }
}

const rows = cases.map(({ name, runs }) => {
  const [characters, seconds, ofDisk, peak] = (['characters', 'seconds', 'ofDisk', 'peak'] as const).map(
    (key) =>
      percentile(
        runs.map((run) => run[key]),
        0.5,
      ),
  );
  return [
    name,
    whole(characters),
    seconds.toFixed(1),
    whole(characters / seconds),
    `${whole(100 * ofDisk)}%`,
    `${whole(peak)} MB`,
  ];
});
console.log(
  table([
    ['JSONL to int8', 'characters', 'seconds', 'a second', "of the disk's rate", 'peak memory'],
    ...rows,
  ]),
);

const spaces = writeSpaces();
const cuts = [];
for (const align of ['fixed', 'words'] as const) {
  const { peak, outputBytes } = await embedJsonl(spaces, ['--align', align]);
  const estimate = (await inspectCorpus([spaces], { align, dtype: 'int8' })).outputBytes!;
  cuts.push([align, `${whole(peak)} MB`, (estimate / outputBytes).toFixed(2)]);
}
console.log(table([['a million spaces', 'peak memory', 'estimate over output'], ...cuts]));
