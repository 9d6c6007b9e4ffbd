import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Command } from 'commander';
import { z } from 'zod';
import { TokunError } from '../../index.js';
import { checkWritable, fileError, writeWholeFile } from '../../io/files.js';
import { checkScheme } from '../../io/locations.js';
import { loadOptions } from '../../library/load-options.js';
import { loadWeights } from '../../model/weights-file.js';
import { modelId } from '../../model/weights.js';
import { addFlags } from '../flags.js';
import { print } from '../io.js';

export const exportCommand = new Command('export')
  .description("write encoder.onnx and decoder.onnx, and print the model's id")
  .argument('<dir>', 'the folder to write them in, which is made if need be');
const modelFlags = addFlags(exportCommand, loadOptions.pick({ weights: true }), { env: true });
const flags = addFlags(
  exportCommand,
  z.object({ force: z.boolean().default(false).describe('replace existing files') }),
);

exportCommand.action(async (folder: string) => {
  const paths = { encoder: join(folder, 'encoder.onnx'), decoder: join(folder, 'decoder.onnx') };
  const existing = Object.values(paths).find((path) => existsSync(path));
  if (existing && !flags().force) {
    throw new TokunError('file_error', `${JSON.stringify(existing)} exists. Use --force to replace it.`);
  }
  const weights = await loadWeights(modelFlags().weights);
  checkScheme(folder);
  await mkdir(folder, { recursive: true }).catch((error: unknown) => {
    throw fileError('make the folder', folder, error);
  });
  // Both first, so that a new encoder is not left beside an old decoder.
  for (const path of Object.values(paths)) await checkWritable(path);

  const { toOnnx } = await import('../../model/onnx/export.js');
  const { encoder, decoder } = toOnnx(weights);
  await writeWholeFile(paths.encoder, [encoder]);
  await writeWholeFile(paths.decoder, [decoder]);
  await print([`${modelId(weights)}\n`]);
});
