import { Command } from 'commander';
import { z } from 'zod';
import { tokenCharacters } from '../../model/config.js';
import { withEngine } from '../../engines/open-engine.js';
import { randomUnicode, runChecks, textChecks, unicodeChecks } from '../../training/evaluation/checks.js';
import { measureSimilarity } from '../../training/evaluation/similarity.js';
import { loadWeights } from '../../model/weights-file.js';
import { modelId } from '../../model/weights.js';
import { TokunError } from '../../pipeline/errors.js';
import { tokenizeBy, type Tokenized } from '../../pipeline/text.js';
import { addFlags } from '../flags.js';
import { charsetFlag, print, printJson, readText } from '../io.js';
import { addModelFlags } from '../model-flags.js';
import { Progress } from '../progress.js';
import { checksTable, conclusion, filesTable, similarityTable } from '../verdict.js';

export const evalCommand = new Command('eval')
  .description('measure accuracies, the noise curve and cosines; exits 1 if a check fails')
  .argument(
    '[files...]',
    'text files, scored together and one by one; without any, extreme tokens and all of Unicode',
  );
const flags = addFlags(
  evalCommand,
  z.object({ json: z.boolean().default(false).describe('print JSON'), charset: charsetFlag }),
);
const modelFlags = addModelFlags(evalCommand);

evalCommand.action(async (files: string[]) => {
  const { json, charset } = flags();
  const options = modelFlags();
  const weights = await loadWeights(options.weights);
  const { config } = weights;
  const texts: Tokenized[] = [];
  for (const file of files) texts.push(tokenizeBy(tokenCharacters(config), await readText(file, charset)));
  const onUnicode = files.length === 0;
  if (!onUnicode && texts.every(({ length }) => length === 0)) {
    const subject = files.length === 1 ? `${JSON.stringify(files[0])} is` : 'Every file is';
    throw new TokunError('invalid_input', `${subject} empty, so there is nothing to measure.`);
  }

  const progress = new Progress('tokens');
  const { cosine, ...verdict } = await withEngine(options.backend, weights, options, async (engine) => {
    const checks = onUnicode ? await unicodeChecks(engine, config) : textChecks(files, texts);
    return {
      ...(await runChecks(engine, config, checks, {
        onProgress: (done, total) => progress.update(done, total),
      })),
      cosine: await measureSimilarity(engine, config, onUnicode ? [randomUnicode(config)] : texts),
    };
  });
  const model = modelId(weights);
  const sections = [
    checksTable(verdict.checks),
    files.length > 1 && filesTable(verdict.checks),
    cosine && similarityTable(cosine),
    onUnicode && conclusion(model, verdict),
  ];
  await (json ? printJson({ model, ...verdict, cosine }) : print([sections.filter(Boolean).join('\n')]));
  if (!verdict.lossless) process.exitCode = 1;
});
