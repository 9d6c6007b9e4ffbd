import { tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';
import { randomUnicode } from '../../training/evaluation/checks.js';
import type { Sample } from '../../training/evaluation/evaluate.js';
import { measureSimilarity, type Similarity } from '../../training/evaluation/similarity.js';
import { lineChart } from '../../training/charts/line-chart.js';
import type { Chart } from '../../training/charts/svg.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { declarationIn } from './languages.js';

export async function cosineCharts(
  engine: Engine,
  config: ModelConfig,
): Promise<{ shared: Chart; shifted: Chart }> {
  const texts = new Map<string, Sample>([['random Unicode', randomUnicode(config)]]);
  for (const name of ['English', 'Russian', 'Chinese'] as const) {
    texts.set(name, tokenizeBy(tokenCharacters(config), declarationIn(name)));
  }
  const curves: (Similarity & { name: string })[] = [];
  for (const [name, text] of texts) {
    curves.push({ name, ...(await measureSimilarity(engine, config, [text]))! });
  }
  console.log('Mean cosine of two tokens');
  console.table(
    curves.map(({ name, shared, shifted }) => ({
      text: name,
      'nothing shared': shared[0].toFixed(2),
      'all but one shared': shared.at(-2)!.toFixed(2),
      'shifted by one': shifted[1].toFixed(2),
      'the next token': shifted.at(-1)!.toFixed(2),
    })),
  );

  const chart = (kind: 'shared' | 'shifted', title: string, label: string): Chart =>
    lineChart({
      title,
      x: { label },
      y: { label: 'mean cosine' },
      series: curves.map((curve) => ({
        name: curve.name,
        points: curve[kind].map((cosine, n) => [n, cosine]),
      })),
    });
  return {
    shared: chart(
      'shared',
      'Cosine against shared characters',
      'characters that two tokens have in the same place',
    ),
    shifted: chart('shifted', 'Cosine of a token and its shifted copy', 'shift, in characters'),
  };
}
