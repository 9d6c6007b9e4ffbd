import { Command } from 'commander';
import { z } from 'zod';
import { checkWritable, writeWholeFile } from '../../io/files.js';
import { alignOption } from '../../io/validate.js';
import { DTYPES } from '../../pipeline/dtypes.js';
import { embedFormat, embedJson, embedNpy } from '../../server/wire/replies.js';
import { addFlags } from '../flags.js';
import { charsetFlag, print, printJson, textArgument } from '../io.js';
import { addModelFlags, withTokun } from '../model-flags.js';

export const embedCommand = new Command('embed')
  .description('print the embeddings of a text, as /v1/embed replies')
  .argument('[text]', 'the text; without it, all of stdin');
const flags = addFlags(
  embedCommand,
  z.object({
    dtype: z.enum(DTYPES).default('float32').describe('the type of each value'),
    encoding: z.enum(['json', 'base64']).default('json').describe('how to print them'),
    align: alignOption,
    out: z.string().optional().describe('write them to this .npy file, and print only the rest of the reply'),
    charset: charsetFlag,
  }),
);
const modelFlags = addModelFlags(embedCommand);

embedCommand.action(async (given: string | undefined) => {
  const { dtype, encoding, align, out, charset } = flags();
  const options = modelFlags();
  if (out !== undefined) await checkWritable(out);
  const text = await textArgument(given, charset);
  await withTokun(options, async (tokun) => {
    const format = embedFormat(tokun.info, dtype, encoding, align);
    if (out === undefined) {
      return print(embedJson(await tokun.embed([text], { align }), format)).then(() => print(['\n']));
    }
    const packed = await tokun.embedPacked([text], { dtype, align });
    await writeWholeFile(out, embedNpy(packed, dtype));
    const data = [{ index: 0, length: packed.lengths[0], tokens: packed.tokens }];
    await printJson({ ...format, encoding: undefined, data });
  });
});
