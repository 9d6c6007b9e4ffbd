// Redraws the plots of docs/embeddings.md from the shipped weights, and prints its other figures.
import { writeFile } from 'node:fs/promises';
import { withEngine } from '../../engines/open-engine.js';
import { packageFile } from '../../io/package-files.js';
import { loadWeights } from '../../model/weights-file.js';
import { svgPage } from '../../training/charts/svg.js';
import { languagesChart, noiseChart } from './accuracy.js';
import { cosineCharts } from './cosine.js';
import { printMeaning } from './meaning.js';
import { sequenceLengthChart } from './sequence-length.js';

const weights = await loadWeights();
const { config } = weights;

await withEngine('auto', weights, {}, async (engine) => {
  const { shared, shifted } = await cosineCharts(engine, config);
  const charts = {
    'cosine-shared': shared,
    'cosine-shifted': shifted,
    languages: await languagesChart(engine, config),
    noise: await noiseChart(engine, config),
    'sequence-length': sequenceLengthChart(config),
  };
  for (const [name, chart] of Object.entries(charts)) {
    await writeFile(packageFile(`docs/plots/${name}.svg`), svgPage(chart));
  }
  await printMeaning(engine, config);
});
