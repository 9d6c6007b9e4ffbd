import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Quantized } from '../../pipeline/dtypes.js';
import { reasonOf } from '../../pipeline/errors.js';
import { packageFile } from '../../io/package-files.js';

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
  encodeSync(network: Network, bytes: Uint8Array, outputs: Quantized[], int8Step: number): unknown;
  decodeSync(network: Network, embeddings: Float32Array): Uint8Array;
  /** For a fold only. To cut at words, `separators` has a 1 for each UTF-16 unit that ends a token. */
  embedSync(
    network: Network,
    texts: readonly string[],
    separators: Uint8Array | null,
    outputs: Quantized[],
    int8Step: number,
  ): void;
  /** Frees the network once the calls under way have ended. */
  release(network: Network): void;
}

// Without the flag, npx in the wrong folder would offer whatever the registry has under this name.
const REMEDY = 'with GCC or Clang installed, run `npx --no-install tokun build`';

/** The one that was built on this machine, or else the one that came in the tarball. */
export function loadAddon(): Addon {
  const built = packageFile('build/tokun.node');
  const prebuilt = packageFile(`prebuilds/${process.platform}-${process.arch}.node`);
  let failure: unknown;
  for (const path of [built, prebuilt].filter((path) => existsSync(path))) {
    try {
      if (path === prebuilt) checkPrebuilt(path);
      return createRequire(import.meta.url)(path) as Addon;
    } catch (error) {
      failure ??= error; // as when node_modules was copied from another kind of machine
    }
  }
  if (failure === undefined) throw new Error(`it is not built: ${REMEDY}`);
  throw new Error(`it did not load (${reasonOf(failure)}): ${REMEDY}`, { cause: failure });
}

/** For these two faults, the system's loader would crash the process, and not report an error. */
function checkPrebuilt(path: string): void {
  const checksum = createHash('sha256').update(readFileSync(path)).digest('hex');
  if (checksum !== readFileSync(`${path}.sha256`, 'latin1')) throw new Error('the prebuilt file is damaged');
  const libraries = existsSync('/proc/self/maps') ? readFileSync('/proc/self/maps', 'latin1') : '';
  if (libraries.includes('/ld-musl-')) {
    throw new Error('the prebuilt file needs glibc, and this system has musl');
  }
}
