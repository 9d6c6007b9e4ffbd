import { tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';
import { randomUnicode } from '../../training/evaluation/checks.js';
import { evaluate, type Sample } from '../../training/evaluation/evaluate.js';
import { barChart } from '../../training/charts/bar-chart.js';
import { lineChart, percentTick } from '../../training/charts/line-chart.js';
import type { Accuracy } from '../../pipeline/score.js';
import type { Chart } from '../../training/charts/svg.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { declarationIn, LANGUAGE_NAMES } from './languages.js';

const NOISE_CURVE = Array.from({ length: 13 }, (_, i) => i / 20);
const LANGUAGE_NOISE = [0, 0.3, 0.4];

export async function noiseChart(engine: Engine, config: ModelConfig): Promise<Chart> {
  const curve = await accuracies(engine, config, randomUnicode(config), NOISE_CURVE);
  return lineChart({
    title: 'Accuracy under noise',
    subtitle: 'Uniformly random Unicode',
    x: { label: 'Gaussian noise on the embeddings, in standard deviations' },
    y: { label: 'wholly right', range: [0, 1], format: percentTick },
    series: (['byte', 'character', 'token'] as const).map((unit) => ({
      name: `${unit}s`,
      points: curve.map((accuracy, i) => [NOISE_CURVE[i], accuracy[unit]]),
    })),
  });
}

export async function languagesChart(engine: Engine, config: ModelConfig): Promise<Chart> {
  const groups = [];
  for (const label of LANGUAGE_NAMES) {
    const text = tokenizeBy(tokenCharacters(config), declarationIn(label));
    const curve = await accuracies(engine, config, text, LANGUAGE_NOISE);
    groups.push({ label, values: curve.map(({ character }) => character) });
  }
  return barChart({
    title: 'Characters right, by language',
    subtitle: 'The Universal Declaration of Human Rights',
    series: LANGUAGE_NOISE.map((noise) => (noise === 0 ? 'no noise' : `noise ${noise}`)),
    groups,
    format: (share) => percentTick(Math.floor(share * 1000) / 1000), // only a perfect score reads 100%
  });
}

async function accuracies(
  engine: Engine,
  config: ModelConfig,
  sample: Sample,
  levels: number[],
): Promise<Accuracy[]> {
  const curve = [];
  for (const noise of levels) {
    curve.push((await evaluate(engine, config, [sample], { dtype: 'float32', noise })).accuracy);
  }
  return curve;
}
