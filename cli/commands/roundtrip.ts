import { Command } from 'commander';
import { z } from 'zod';
import { alignOption } from '../../io/validate.js';
import { addFlags } from '../flags.js';
import { charsetFlag, printJson, textArgument } from '../io.js';
import { addModelFlags, withTokun } from '../model-flags.js';

export const roundTripCommand = new Command('roundtrip')
  .description('embed and decode a text, and print what came back, as /v1/roundtrip replies')
  .argument('[text]', 'the text; without it, all of stdin');
const flags = addFlags(
  roundTripCommand,
  z.object({
    noise: z.number().min(0).default(0).describe('the standard deviation of noise to add to the embeddings'),
    seed: z.int().optional().describe('makes the noise repeatable'),
    align: alignOption,
    charset: charsetFlag,
  }),
);
const modelFlags = addModelFlags(roundTripCommand);

roundTripCommand.action(async (given: string | undefined) => {
  const { noise, seed, align, charset } = flags();
  const options = modelFlags();
  const text = await textArgument(given, charset);
  await printJson(await withTokun(options, (tokun) => tokun.roundTrip([text], { noise, seed, align })));
});
