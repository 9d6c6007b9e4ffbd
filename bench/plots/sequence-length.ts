import { tokenCharacters, type ModelConfig } from '../../model/config.js';
import { barChart } from '../../training/charts/bar-chart.js';
import type { Chart } from '../../training/charts/svg.js';
import { ALIGNMENTS } from '../../pipeline/align.js';
import { measureText } from '../../pipeline/text.js';
import { npmTiktoken } from '../npm-tiktoken.js';
import { percentile } from '../report.js';
import { declarationCodes, declarations } from '../udhr.js';
import { declarationIn, LANGUAGE_NAMES } from './languages.js';

export function sequenceLengthChart(config: ModelConfig): Chart {
  const o200k = npmTiktoken();
  const lengths = (text: string): number[] => [
    ...ALIGNMENTS.map((align) => measureText(text, tokenCharacters(config), align).tokens),
    o200k.encode_ordinary(text).length,
  ];

  const all = declarations().map(lengths);
  ALIGNMENTS.forEach((align, i) => {
    const ratios = all.map((counts) => counts[ALIGNMENTS.length] / counts[i]);
    const figures = {
      least: Math.min(...ratios),
      median: percentile(ratios, 0.5),
      most: Math.max(...ratios),
      English: ratios[declarationCodes().indexOf('eng')],
    };
    console.log(`o200k tokens for each tokun token with ${align} cuts, over ${ratios.length} translations`);
    console.table(
      Object.entries(figures).map(([figure, ratio]) => ({
        figure,
        ratio: ratio.toFixed(1),
        code: declarationCodes()[ratios.indexOf(ratio)],
      })),
    );
  });

  return barChart({
    title: 'Sequence length',
    subtitle: 'Tokens in the Universal Declaration of Human Rights',
    series: ['tokun', 'tokun, cut at words', 'o200k'],
    groups: LANGUAGE_NAMES.map((label) => ({ label, values: lengths(declarationIn(label)) })).sort(
      (a, b) => a.values[2] - b.values[2],
    ),
  });
}
