import type { Command } from 'commander';
import { z } from 'zod';
import { BACKENDS, Tokun, type LoadOptions } from '../index.js';
import { addFlags } from './flags.js';

const modelOptions = z.object({
  backend: z.enum(BACKENDS).default('auto').describe('the engine'),
  weights: z.string().optional().describe('a .safetensors file, in place of the shipped weights'),
  threads: z.int().min(1).max(1024).optional().describe('CPU threads; by default one for each core'),
  requireGpu: z.boolean().default(false).describe('fail rather than run on a CPU'),
});

/** The flags of every command that loads a model. */
export function addModelFlags(command: Command): () => z.output<typeof modelOptions> {
  return addFlags(command, modelOptions, { env: true });
}

export async function withTokun<T>(options: LoadOptions, use: (tokun: Tokun) => Promise<T>): Promise<T> {
  const tokun = await Tokun.load(options);
  try {
    const native = tokun.info.skipped.find(({ backend }) => backend === 'native');
    if (native && !tokun.info.gpu) {
      console.error(`tokun: using the slower wasm engine, not the native one: ${native.reason}`);
    }
    return await use(tokun);
  } finally {
    await tokun.dispose();
  }
}
