import type { Weights } from '../../weights.js';
import { cpuName, usableCores } from '../cpu.js';
import type { Device, Engine } from '../engine.js';
import { flatParameters, loadAddon, type Addon, type Network } from './addon.js';

export interface NativeOptions {
  threads?: number;
  /** An instruction set, such as `avx2`. By default the fastest that the CPU has. */
  kernels?: string;
}

/** The C engine. Its calls run off the event loop, and share `threads` threads. */
export class NativeEngine implements Engine {
  readonly name = 'native';
  readonly ready = true;
  readonly device: Device;
  readonly batchTokens: number;
  private readonly addon: Addon = loadAddon();
  private readonly network: Network;

  constructor(weights: Weights, options: NativeOptions = {}) {
    const { threads = usableCores(), kernels = this.addon.kernels()[0] } = options;
    const groups = Int32Array.from(weights.config.groups);
    this.network = this.addon.create(groups, flatParameters(weights), kernels, threads);
    const description = `${cpuName()} (${kernels}, ${threads} ${threads === 1 ? 'thread' : 'threads'})`;
    this.device = { description, gpu: false };
    this.batchTokens = 288 * threads; // six of the C code's tiles for each thread
  }

  async encode(bytes: Uint8Array): Promise<Float32Array> {
    return this.addon.encode(this.network, bytes);
  }

  async decode(embeddings: Float32Array): Promise<Uint8Array> {
    return this.addon.decode(this.network, embeddings);
  }

  async dispose(): Promise<void> {
    this.addon.release(this.network);
  }
}
