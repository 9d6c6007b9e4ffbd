import { existsSync } from 'node:fs';
import { parse, resolve } from 'node:path';
import { Command } from 'commander';
import { z } from 'zod';
import { TokunError } from '../../index.js';
import { withEngine } from '../../engines/open-engine.js';
import { checkWritable, writeWholeFile } from '../../io/files.js';
import { removeCheckpoint } from '../../training/checkpoint.js';
import { runChecks, unicodeChecks } from '../../training/evaluation/checks.js';
import { historyPlot } from '../../training/history-plot.js';
import type { Measurement } from '../../training/history.js';
import { trainOptions } from '../../training/recipe.js';
import { prove } from '../../model/fold/proof.js';
import { saveWeights } from '../../model/weights-file.js';
import { modelId } from '../../model/weights.js';
import { addFlags } from '../flags.js';
import { charsetFlag, print, readText } from '../io.js';
import { Progress } from '../progress.js';
import { checksTable, conclusion, percent, proofReport, validationText } from '../verdict.js';

export const trainCommand = new Command('train')
  .description('make a weights file, and check whether it is lossless; run it again to resume')
  .argument('[files...]', 'text files to learn from; without any, random Unicode');
const flags = addFlags(
  trainCommand,
  z.object({
    out: z.string().min(1).describe('the .safetensors file to write; the model is named after it'),
    ...trainOptions.shape,
    checkpoint: z.string().min(1).optional().describe('the file to resume from; by default OUT.checkpoint'),
    plot: z.string().min(1).optional().describe('the SVG of loss and accuracies; by default OUT.svg'),
    charset: charsetFlag,
    skipChecks: z.boolean().default(false).describe('save without checking'),
    force: z.boolean().default(false).describe('replace an existing file'),
  }),
);

trainCommand.action(async (files: string[]) => {
  const { out, charset, skipChecks, force, ...options } = flags();
  const { checkpoint = `${out}.checkpoint`, plot = `${out}.svg` } = options;
  await checkOutputs([out, checkpoint, plot], files);
  if (!force && existsSync(out)) {
    throw new TokunError(
      'file_error',
      `${JSON.stringify(out)} exists, and embeddings made with it decode with no other weights. Use --force to replace it.`,
    );
  }
  const texts = [];
  for (const file of files) texts.push(await readText(file, charset));
  const name = parse(out)
    .name.replace(/[^\w.-]+/g, '-')
    .slice(0, 64);

  const { train } = await import('../../training/train.js');
  let steps: Progress | undefined;
  let latest: Measurement | undefined;
  const weights = await train({ name, texts, checkpoint }, options, {
    onStage: (stage) => console.error(stage),
    onStep(step, total, loss) {
      const accuracy = latest ? `  characters ${percent(latest.accuracy.character)}` : '';
      (steps ??= new Progress('steps')).update(step, total, `loss ${loss.toFixed(5)}${accuracy}`);
    },
    async onHistory(history) {
      latest = history.at(-1);
      await writeWholeFile(plot, [Buffer.from(historyPlot(history))]);
    },
  });
  await saveWeights(out, weights); // now, so that an interrupted check does not lose the training
  await removeCheckpoint(checkpoint);
  if (latest) await print([validationText(latest)]);
  const model = modelId(weights);
  if (skipChecks) return print([`${model} has not been checked. Run tokun eval and tokun prove on it.\n`]);

  console.error('Checking');
  const tokens = new Progress('tokens');
  const verdict = await withEngine('auto', weights, {}, async (engine) =>
    runChecks(engine, weights.config, await unicodeChecks(engine, weights.config), {
      failFast: true,
      onProgress: (done, total) => tokens.update(done, total),
    }),
  );
  await print([checksTable(verdict.checks), '\n', conclusion(model, verdict)]);
  if (!verdict.lossless) return;
  // Checks cover a sample of the tokens, so only the proof can mark the file.
  const proof = prove(weights);
  if (proof.proved) await saveWeights(out, { ...weights, config: { ...weights.config, lossless: true } });
  await print(['\n', proofReport(model, proof)]);
});

async function checkOutputs(outputs: string[], inputs: string[]): Promise<void> {
  const taken = new Set(inputs.map((path) => resolve(path)));
  for (const path of outputs) {
    if (taken.has(resolve(path))) {
      throw new TokunError(
        'invalid_setting',
        `${JSON.stringify(path)} is named twice: --out, --checkpoint and --plot each need a file of their own.`,
      );
    }
    taken.add(resolve(path));
    await checkWritable(path);
  }
}
