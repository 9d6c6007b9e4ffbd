import { ENDS_TOKEN, type Align } from '../../pipeline/align.js';
import { countRows } from '../../pipeline/arrays.js';
import type { Quantized } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { tokenBytes } from '../../model/config.js';
import { foldOf } from '../../model/fold/fold-of.js';
import type { Weights } from '../../model/weights.js';
import { foldBlueprint, networkBlueprint, type Blueprint } from '../blueprint.js';
import { describeCpu, usableCores } from '../cpu.js';
import { bytesFor, embedAtOnce } from '../embed-into.js';
import type { Device, Engine, SyncCodec } from '../engine.js';
import { decodeFar, decodeFarSync } from '../far-tokens.js';
import { loadAddon, type Addon, type Network } from './addon.js';

export interface NativeOptions {
  threads?: number;
  /** An instruction set, such as `avx2`. By default the fastest that the CPU has. */
  kernels?: string;
  /** False runs the whole network even for proved weights, for tests and benchmarks to compare with. */
  fold?: boolean;
}

/** The C engine. Its calls share `threads` threads. */
export class NativeEngine implements Engine, SyncCodec {
  readonly name = 'native';
  readonly ready = true;
  readonly device: Device;
  readonly batchTokens: number;
  readonly embedsAtOnce: boolean;
  readonly sync: SyncCodec = this;
  private readonly addon: Addon = loadAddon();
  private readonly create: (blueprint: Blueprint) => Network;
  /** The fold if there is one, and then the whole network only once a vector has needed it. */
  private readonly networks: Network[];
  private readonly folded: boolean;
  private disposed = false;

  constructor(
    private readonly weights: Weights,
    options: NativeOptions = {},
  ) {
    const { threads = usableCores(), kernels = this.addon.kernels()[0] } = options;
    const fold = options.fold === false ? undefined : foldOf(weights);
    this.create = ({ groups, parameters }) => this.addon.create(groups, parameters, kernels, threads);
    this.networks = [this.create(fold ? foldBlueprint(fold, weights) : networkBlueprint(weights))];
    this.folded = fold !== undefined;
    this.embedsAtOnce = this.folded;
    this.device = { description: describeCpu(fold ? `${kernels}, folded` : kernels, threads), gpu: false };
    // A few milliseconds of decoding.
    this.batchTokens = fold ? Math.min(2048 * threads, 8192) : 288 * threads;
  }

  async encode(bytes: Uint8Array): Promise<Float32Array> {
    const embeddings = new Float32Array(countRows(bytes, tokenBytes(this.weights.config)) * DIM);
    await this.encodeInto(bytes, [embeddings]);
    return embeddings;
  }

  async encodeInto(bytes: Uint8Array, outputs: Quantized[]): Promise<void> {
    await this.addon.encode(this.networks[0], bytes, outputs, this.weights.config.int8Scale);
  }

  embedInto(texts: readonly string[], align: Align, outputs: Quantized[]): Promise<void> {
    if (this.folded) return embedAtOnce(this, texts, align, outputs);
    return this.encodeInto(bytesFor(this.weights, texts, align), outputs);
  }

  embedSync(texts: readonly string[], align: Align, outputs: Quantized[]): void {
    const network = this.networks[0];
    const { int8Scale } = this.weights.config;
    if (this.folded) {
      this.addon.embedSync(network, texts, align === 'words' ? ENDS_TOKEN : null, outputs, int8Scale);
    } else this.addon.encodeSync(network, bytesFor(this.weights, texts, align), outputs, int8Scale);
  }

  async decode(embeddings: Float32Array): Promise<Uint8Array> {
    const bytes = await this.addon.decode(this.networks[0], embeddings);
    if (!this.folded) return bytes;
    return decodeFar(embeddings, bytes, (far) => this.addon.decode(this.wholeNetwork(), far));
  }

  decodeSync(embeddings: Float32Array): Uint8Array {
    const bytes = this.addon.decodeSync(this.networks[0], embeddings);
    if (!this.folded) return bytes;
    return decodeFarSync(embeddings, bytes, (far) => this.addon.decodeSync(this.wholeNetwork(), far));
  }

  async dispose(): Promise<void> {
    this.disposed = true;
    for (const network of this.networks) this.addon.release(network);
  }

  private wholeNetwork(): Network {
    if (this.disposed) throw new Error('it has been disposed');
    this.networks[1] ??= this.create(networkBlueprint(this.weights));
    return this.networks[1];
  }
}
