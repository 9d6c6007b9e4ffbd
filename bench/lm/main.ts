// Runs the language model benchmark, prints its tables and samples, and redraws its plot. Flags go to run.py.
import { readFile, writeFile } from 'node:fs/promises';
import { spawnSync } from 'node:child_process';
import { delimiter } from 'node:path';
import { lineChart } from '../../training/charts/line-chart.js';
import { svgPage, type Chart } from '../../training/charts/svg.js';
import { packageFile } from '../../io/package-files.js';
import { whole } from '../report.js';

const MODELS = {
  words: 'tokun, cut at words',
  fixed: 'tokun, fixed cuts',
  zeros: 'zeros for embeddings',
  characters: 'characters alone',
  bpe: 'BPE',
};
const CORPORA = { english: 'English', mixed: 'Mixed scripts' };
const TESTS = { test: 'held out', typos: 'with typos', unseen: 'unseen scripts' };
const FOLDER = packageFile('.cache/lm/runs');

interface Result {
  corpus: keyof typeof CORPORA;
  model: keyof typeof MODELS;
  parameters: number;
  trainingSpeed: number;
  writingSpeed: number;
  bits: Record<string, number>;
  curve: [seconds: number, bits: number][];
  sample: string;
}

function runPython(script: string, ...args: string[]): void {
  const env = {
    ...process.env,
    PYTHONPATH: ['python', 'python/examples'].map((folder) => packageFile(folder)).join(delimiter),
    TOKENIZERS_PARALLELISM: 'false',
  };
  const python = packageFile('.cache/venv-torch/bin/python');
  const { status } = spawnSync(python, [packageFile(`bench/lm/${script}`), ...args], {
    env,
    stdio: 'inherit',
  });
  if (status !== 0) process.exit(status ?? 1);
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value) / values.length;
}

/** Prints a corpus's table and samples, and gives its chart. */
function report(title: string, results: Result[]): Chart {
  const models = Object.entries(MODELS).map(([model, name]) => ({
    name,
    seeds: results.filter((result) => result.model === model),
  }));
  const columns = [...Object.values(TESTS), 'training', 'writing', 'parameters'];
  const rows = models.map(({ name, seeds }) => [
    name,
    ...Object.keys(TESTS).map((test) => seeds.map(({ bits }) => bits[test].toFixed(2)).join(', ')),
    whole(mean(seeds.map(({ trainingSpeed }) => trainingSpeed))),
    whole(mean(seeds.map(({ writingSpeed }) => writingSpeed))),
    `${(seeds[0].parameters / 1e6).toFixed(1)} M`,
  ]);
  console.log(`\n${title}: bits a character for each seed, and characters a CPU-second\n`);
  for (const row of [['model', ...columns], ['---', ...columns.map(() => '---:')], ...rows]) {
    console.log(`| ${row.join(' | ')} |`);
  }
  for (const { name, seeds } of models) {
    console.log(`\n${name}: ${JSON.stringify(seeds[0].sample.slice(0, 200))}`);
  }
  return lineChart({
    title,
    subtitle: 'A sample of the held-out text, as the mean of two seeds. Lower is better.',
    x: { label: 'CPU-seconds of training' },
    y: { label: 'bits a character' },
    series: models.map(({ name, seeds }) => ({
      name,
      points: seeds[0].curve.map(([seconds], i) => [
        Math.round(seconds),
        mean(seeds.map(({ curve }) => curve[i][1])),
      ]),
    })),
  });
}

runPython('run.py', FOLDER, ...process.argv.slice(2));
const results = JSON.parse(await readFile(`${FOLDER}/results.json`, 'utf8')) as Result[];
const charts = Object.entries(CORPORA).map(([corpus, title]) =>
  report(
    title,
    results.filter((result) => result.corpus === corpus),
  ),
);
await writeFile(packageFile('docs/plots/language-model.svg'), svgPage(...charts));
console.log();
runPython('separators.py');
