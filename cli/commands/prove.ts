import { Command } from 'commander';
import { z } from 'zod';
import { withEngine } from '../../engines/open-engine.js';
import { findCounterexample, type Counterexample } from '../../training/evaluation/counterexample.js';
import { loadOptions } from '../../library/load-options.js';
import { prove } from '../../model/fold/proof.js';
import { loadWeights } from '../../model/weights-file.js';
import { modelId, type Weights } from '../../model/weights.js';
import { addFlags } from '../flags.js';
import { print, printJson } from '../io.js';
import { proofReport } from '../verdict.js';

export const proveCommand = new Command('prove').description(
  'prove that every possible token comes back, in every dtype; exits 1 if it cannot',
);
const modelFlags = addFlags(proveCommand, loadOptions.pick({ weights: true }), { env: true });
const flags = addFlags(proveCommand, z.object({ json: z.boolean().default(false).describe('print JSON') }));

proveCommand.action(async () => {
  const weights = await loadWeights(modelFlags().weights);
  const model = modelId(weights);
  const proof = prove(weights, { withCore: true });
  const counterexample = proof.proved ? undefined : await search(weights);
  await (flags().json
    ? printJson({ model, ...proof, counterexample })
    : print([proofReport(model, proof), proof.proved ? '' : searchReport(counterexample)]));
  if (!proof.proved) process.exitCode = 1;
});

function search({ config, tensors }: Weights): Promise<Counterexample | undefined> {
  // If the file wrongly calls itself lossless, the self-test would blame the engine.
  const weights = { config: { ...config, lossless: false }, tensors };
  return withEngine('auto', weights, {}, (engine) => findCounterexample(engine, config));
}

function searchReport(found: Counterexample | undefined): string {
  if (!found) return 'A search found no token that fails, but there may be one.\n';
  return `It is not lossless. In ${found.dtype},\n  ${quoted(found.token)} comes back as\n  ${quoted(found.decoded)}\n`;
}

/** As a JavaScript string, with all that a terminal might not show escaped. */
function quoted(token: string): string {
  return `"${token.replace(/[^\p{L}\p{N} !#-[\]-~]/gu, (character) => `\\u{${character.codePointAt(0)!.toString(16)}}`)}"`;
}
