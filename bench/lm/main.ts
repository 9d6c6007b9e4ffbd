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
  rows: 'words, no embeddings',
  fixed: 'tokun, fixed cuts',
  zeros: 'fixed, zeros for input',
  bpe: 'BPE',
};
const FOLDER = packageFile('.cache/lm/runs');

interface Model {
  model: keyof typeof MODELS;
  weights: number;
  writingSpeed: number;
}

interface Trained extends Model {
  steps: number;
  trainingSpeed: number;
  test: number;
  typos: number;
  unseen: number;
  curve: [seconds: number, bits: number][];
  sample: string;
}

interface Large extends Model {
  steps: { characters: number; seconds: number; bytes: number }[];
}

interface Results {
  english: Trained[];
  mixed: Trained[];
  contexts: Large[];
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

function printTable(title: string, columns: string[], rows: string[][]): void {
  console.log(`\n${title}\n`);
  for (const row of [['model', ...columns], ['---', ...columns.map(() => '---:')], ...rows]) {
    console.log(`| ${row.join(' | ')} |`);
  }
}

function millions(weights: number): string {
  return `${(weights / 1e6).toFixed(1)} M`;
}

function printTrained(title: string, results: Trained[]): void {
  const columns = ['held out', 'typos', 'unseen', 'weights', 'steps', 'training', 'writing'];
  const rows = results.map((result) => [
    MODELS[result.model],
    result.test.toFixed(3),
    result.typos.toFixed(3),
    result.unseen.toFixed(1),
    millions(result.weights),
    result.steps.toFixed(3),
    whole(result.trainingSpeed),
    whole(result.writingSpeed),
  ]);
  printTable(title, columns, rows);
  for (const { model, sample } of results) console.log(`\n${MODELS[model]}: ${JSON.stringify(sample)}`);
}

function printLarge(results: Large[]): void {
  const contexts = results[0].steps.map(({ characters }) => whole(characters));
  const rows = results.map((result) => [
    MODELS[result.model],
    ...result.steps.map(({ seconds, bytes }) => `${seconds.toFixed(1)} s, ${(bytes / 1e9).toFixed(1)} GB`),
    millions(result.weights),
    whole(result.writingSpeed),
  ]);
  printTable('A training step, by characters of context', [...contexts, 'weights', 'writing'], rows);
}

function chart(title: string, results: Trained[]): Chart {
  // Each model that both corpora have gets the same colour in both charts.
  const shared = results.filter(({ model }) => model !== 'rows');
  return lineChart({
    title,
    subtitle: 'A sample of the held-out text. Lower is better.',
    x: { label: 'CPU-seconds of training' },
    y: { label: 'bits a character' },
    series: shared.map(({ model, curve }) => ({
      name: MODELS[model],
      points: curve.map(([seconds, bits]) => [Math.round(seconds), bits]),
    })),
  });
}

runPython('run.py', FOLDER, ...process.argv.slice(2));
const { english, mixed, contexts } = JSON.parse(await readFile(`${FOLDER}/results.json`, 'utf8')) as Results;
printTrained('English', english);
printTrained('Mixed scripts', mixed);
printLarge(contexts);
const page = svgPage(chart('English', english), chart('Mixed scripts', mixed));
await writeFile(packageFile('docs/plots/language-model.svg'), page);
console.log();
runPython('separators.py');
