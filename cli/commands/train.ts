import { existsSync } from 'node:fs';
import { parse } from 'node:path';
import { Command } from 'commander';
import { z } from 'zod';
import { TokunError } from '../../index.js';
import { withEngine } from '../../model/engines/open-engine.js';
import { checkWritable } from '../../model/files.js';
import { runChecks, unicodeChecks } from '../../model/training/checks.js';
import { trainOptions } from '../../model/training/recipe.js';
import { modelId, saveWeights } from '../../model/weights.js';
import { addFlags } from '../flags.js';
import { print } from '../io.js';
import { Progress } from '../progress.js';
import { verdictText } from '../verdict.js';

export const trainCommand = new Command('train').description(
  'make a weights file, and check whether it is lossless',
);
const flags = addFlags(
  trainCommand,
  z.object({
    out: z.string().min(1).describe('the .safetensors file to write; the model is named after it'),
    ...trainOptions.shape,
    skipChecks: z.boolean().default(false).describe('save without checking'),
    force: z.boolean().default(false).describe('replace an existing file'),
  }),
);

trainCommand.action(async () => {
  const { out, skipChecks, force, ...options } = flags();
  await checkWritable(out);
  if (!force && existsSync(out)) {
    throw new TokunError(
      'file_error',
      `${JSON.stringify(out)} exists, and embeddings made with it decode with no other weights. Use --force to replace it.`,
    );
  }

  const { train } = await import('../../model/training/train.js');
  let steps: Progress | undefined;
  const weights = await train(
    parse(out)
      .name.replace(/[^\w.-]+/g, '-')
      .slice(0, 64),
    options,
    {
      onStage: (stage) => console.error(stage),
      onStep: (step, total, loss) =>
        (steps ??= new Progress('steps')).update(step, total, `loss ${loss.toFixed(5)}`),
    },
  );
  await saveWeights(out, weights); // now, so that an interrupted check does not lose the training
  const model = modelId(weights);
  if (skipChecks) return print([`${model} has not been checked. Run tokun eval on it.\n`]);

  console.error('Checking');
  const tokens = new Progress('tokens');
  const verdict = await withEngine('auto', weights, {}, (engine) =>
    runChecks(engine, weights.config, unicodeChecks(weights.config), {
      failFast: true,
      onProgress: (done, total) => tokens.update(done, total),
    }),
  );
  if (verdict.lossless) await saveWeights(out, { ...weights, config: { ...weights.config, lossless: true } });
  await print([verdictText(model, verdict)]);
});
