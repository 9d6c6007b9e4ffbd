import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { concatenate } from '../../../pipeline/arrays.js';
import type { Quantized } from '../../../pipeline/dtypes.js';
import { tensorShapes } from '../../config.js';
import { packageFile } from '../../package-files.js';
import type { Weights } from '../../weights.js';
import { withCategoricalHead } from '../categorical-head.js';

/** Opaque: only the addon can look inside. */
export type Network = object;

/** What addon.c exports. */
export interface Addon {
  /** The instruction sets that this CPU can run, fastest first. */
  kernels(): string[];
  create(groups: Int32Array, parameters: Float32Array, kernels: string, threads: number): Network;
  /** Writes to `outputs` from other threads, so they must not be detached before it settles. */
  encode(network: Network, bytes: Uint8Array, outputs: Quantized[], int8Step: number): Promise<unknown>;
  decode(network: Network, embeddings: Float32Array): Promise<Uint8Array>;
  /** Frees the network once the calls under way have ended. */
  release(network: Network): void;
}

export function loadAddon(): Addon {
  const path = packageFile('build/tokun.node');
  if (!existsSync(path)) {
    throw new Error(
      'it is not built: install GCC or Clang, then run `npm rebuild tokun`, or `npm run setup` in a clone',
    );
  }
  return createRequire(import.meta.url)(path) as Addon;
}

/** Every tensor, end to end, as `create` takes them. */
export function flatParameters(weights: Weights): Float32Array {
  const { config, tensors } = withCategoricalHead(weights);
  const parts = Array.from(tensorShapes(config).keys(), (name) => tensors[name]);
  return concatenate(parts, Float32Array);
}
