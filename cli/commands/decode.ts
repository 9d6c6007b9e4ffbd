import { Command } from 'commander';
import { z } from 'zod';
import { dequantize, TokunError, type Tokun } from '../../index.js';
import { checkEmbeddings } from '../../pipeline/embeddings.js';
import { isNpy, readNpy } from '../../io/npy.js';
import { ALIGNMENTS, type Align } from '../../pipeline/align.js';
import { checkLength } from '../../pipeline/detokenize.js';
import { renameField } from '../../pipeline/errors.js';
import { decodeData } from '../../server/wire/decode-data.js';
import { readDecodeRequest } from '../../server/wire/decode-request.js';
import { decodedTexts } from '../../server/wire/replies.js';
import { addFlags } from '../flags.js';
import { print, printJson, readInput } from '../io.js';
import { addModelFlags, withTokun } from '../model-flags.js';

export const decodeCommand = new Command('decode')
  .description('print the text of embeddings')
  .argument('[file]', 'an embed reply or a .npy file; without it, stdin');
const flags = addFlags(
  decodeCommand,
  z.object({
    json: z.boolean().default(false).describe('print what /v1/decode replies'),
    length: z
      .int()
      .min(0)
      .optional()
      .describe('for a .npy file, the length of the text, which keeps any trailing NUL'),
    align: z
      .enum(ALIGNMENTS)
      .optional()
      .describe('for a .npy file, how its tokens were cut; a reply says so itself'),
  }),
);
const modelFlags = addModelFlags(decodeCommand);

decodeCommand.action(async (file: string | undefined) => {
  const { json, length, align } = flags();
  const options = modelFlags();
  const { bytes, subject } = await readInput(file);
  if (length !== undefined && !isNpy(bytes)) {
    throw new TokunError('invalid_setting', '--length is only for a .npy file.');
  }

  await withTokun(options, async (tokun) => {
    const job = isNpy(bytes) ? undefined : readDecodeRequest(bytes, { models: tokun.models, align, subject });
    const decoder = job ? await tokun.forModel(job.model) : tokun;
    const texts = job
      ? await decodeData(decoder, job.documents)
      : await decodeNpy(tokun, bytes, length, align);
    if (json) return printJson(decodedTexts(decoder.info, texts));
    if (texts.some((text) => /\p{Surrogate}/u.test(text))) {
      throw new TokunError(
        'invalid_text_encoding',
        'The text has a lone surrogate, which UTF-8 cannot hold. Use --json.',
      );
    }
    // One text into a pipe or a file gets nothing added, so that it equals what was embedded.
    const exact = texts.length === 1 && (!process.stdout.isTTY || texts[0].endsWith('\n'));
    await print(exact ? texts : texts.map((text) => `${text}\n`));
  });
});

async function decodeNpy(tokun: Tokun, file: Buffer, length?: number, align?: Align): Promise<string[]> {
  const { int8Scale, tokenCharacters } = tokun.info;
  const embeddings = dequantize(readNpy(file), int8Scale);
  const tokens = checkEmbeddings(embeddings, 'array');
  if (length !== undefined) checkLength(length, tokens, tokenCharacters, '--length', align);
  try {
    return await tokun.decode([{ embeddings, length, align }]);
  } catch (error) {
    if (error instanceof TokunError && error.param === 'documents[0].align') {
      throw new TokunError(
        'invalid_setting',
        'These tokens seem to be cut at words, which a .npy file cannot say. Add --align words, or --align fixed to keep their padding.',
      );
    }
    throw renameField(error, 'documents[0].length', '--length');
  }
}
