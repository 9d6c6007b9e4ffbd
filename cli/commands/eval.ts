import { Command } from 'commander';
import { z } from 'zod';
import { tokenCharacters } from '../../model/config.js';
import { withEngine } from '../../model/engines/open-engine.js';
import { runChecks, textChecks, unicodeChecks } from '../../model/training/checks.js';
import { loadWeights, modelId } from '../../model/weights.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { addFlags } from '../flags.js';
import { charsetFlag, print, printJson, readText } from '../io.js';
import { addModelFlags } from '../model-flags.js';
import { Progress } from '../progress.js';
import { checksTable, verdictText } from '../verdict.js';

export const evalCommand = new Command('eval')
  .description('measure accuracies and the noise curve; exits 1 if a check fails')
  .argument('[files...]', 'text files; without any, all of Unicode');
const flags = addFlags(
  evalCommand,
  z.object({ json: z.boolean().default(false).describe('print JSON'), charset: charsetFlag }),
);
const modelFlags = addModelFlags(evalCommand);

evalCommand.action(async (files: string[]) => {
  const [{ json, charset }, options] = [flags(), modelFlags()];
  const weights = await loadWeights(options.weights);
  const { config } = weights;
  const texts = [];
  for (const file of files) texts.push(tokenizeBy(tokenCharacters(config), await readText(file, charset)));
  const checks =
    files.length > 0
      ? textChecks(files.length === 1 ? files[0] : `${files.length} files`, texts)
      : unicodeChecks(config);

  const progress = new Progress('tokens');
  const verdict = await withEngine(options.backend, weights, options, (engine) =>
    runChecks(engine, config, checks, { onProgress: (done, total) => progress.update(done, total) }),
  );
  const model = modelId(weights);
  if (json) await printJson({ model, ...verdict });
  else await print([files.length > 0 ? checksTable(verdict.checks) : verdictText(model, verdict)]);
  if (!verdict.lossless) process.exitCode = 1;
});
