import { Command } from 'commander';
import { z } from 'zod';
import { VERSION } from '../../index.js';
import { openEngine, tryEngines } from '../../engines/open-engine.js';
import { loadWeights } from '../../model/weights-file.js';
import { modelId } from '../../model/weights.js';
import { addFlags } from '../flags.js';
import { print, printJson, table } from '../io.js';
import { addModelFlags } from '../model-flags.js';

export const infoCommand = new Command('info').description(
  'show the model and the engines, and why any is unavailable',
);
const flags = addFlags(infoCommand, z.object({ json: z.boolean().default(false).describe('print JSON') }));
const modelFlags = addModelFlags(infoCommand);

infoCommand.action(async () => {
  const { json } = flags();
  const options = modelFlags();
  const weights = await loadWeights(options.weights);
  const model = modelId(weights);
  const engines = await tryEngines(weights, options);
  if (!json) {
    const rows = engines.map((engine) => [
      engine.backend,
      engine.available ? engine.device : `unavailable: ${engine.reason}`,
    ]);
    await print([table([['version', VERSION], ['model', model], ...rows])]);
  }
  const { engine, skipped } = await openEngine(options.backend, weights, options);
  await engine.dispose();
  if (json) return printJson({ version: VERSION, model, backend: engine.name, engines, skipped });
  // The table has already said why the others are unavailable.
  const passedOver = skipped
    .filter(({ backend }) => engines.some((status) => status.backend === backend && status.available))
    .map(({ backend, reason }) => `It passes over ${backend}: ${reason}.\n`);
  await print([`\nWith these settings, tokun runs on the ${engine.name} engine.\n`, ...passedOver]);
});
