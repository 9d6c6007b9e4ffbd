import { expect, test } from 'vitest';
import { configSchema, tokenCharacters } from '../../model/config.js';
import { withEngine } from '../../engines/open-engine.js';
import { startBackend } from '../../engines/tfjs/backends.js';
import { evaluate } from '../../training/evaluation/evaluate.js';
import { fit } from '../../training/fit.js';
import { randomInit } from '../../training/random-init.js';
import { textTokens } from '../../training/text-samples.js';
import { Random } from '../../model/random.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { needTensorflow } from '../support/tools.js';
import { VARIANTS } from '../support/variants.js';

test.for(VARIANTS)('$variant with a $head head learns a short text', async ({ groups, head }, context) => {
  needTensorflow(context);
  await startBackend('tensorflow', 1);
  const config = configSchema.parse({ groups, head });
  const random = new Random(1);
  const { bytes } = tokenizeBy(tokenCharacters(config), 'aж'.repeat(16));
  const characterAccuracy = async (weights) => {
    const score = await withEngine('native', weights, {}, (engine) =>
      evaluate(engine, config, [{ bytes }], { dtype: 'float32', noise: 0 }),
    );
    return score.accuracy.character;
  };

  const initial = randomInit(config, random);
  expect(await characterAccuracy(initial)).toBe(0);
  const options = { steps: 24, batchTokens: 8, draw: textTokens(bytes), learningRate: 2e-3, noise: 0 };
  expect(await characterAccuracy(await fit(initial, random, options))).toBe(1);
});
