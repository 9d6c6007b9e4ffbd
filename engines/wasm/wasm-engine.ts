import { tokenBytes } from '../../model/config.js';
import { foldOf } from '../../model/fold/fold-of.js';
import type { Weights } from '../../model/weights.js';
import type { Align } from '../../pipeline/align.js';
import { countRows } from '../../pipeline/arrays.js';
import { DIM, dtypeOf, quantize, type Quantized } from '../../pipeline/dtypes.js';
import { foldBlueprint, networkBlueprint } from '../blueprint.js';
import { describeCpu, usableCores } from '../cpu.js';
import { bytesFor, checkOutputs, embedAtOnce } from '../embed-into.js';
import type { Device, Engine, EngineOptions, SyncCodec } from '../engine.js';
import { decodeFar, decodeFarSync } from '../far-tokens.js';
import { WasmModel } from './wasm-model.js';

/** Unless more are asked for. Each has its own copy of the weights. */
const MAX_THREADS = 8;

/** The native engine's C as WebAssembly, for machines that the addon does not run on. */
export class WasmEngine implements Engine, SyncCodec {
  readonly name = 'wasm';
  readonly ready = true;
  readonly device: Device;
  readonly batchTokens: number;
  readonly embedsAtOnce: boolean;
  readonly sync: SyncCodec = this;
  private readonly threads: number;
  private readonly tokenBytes: number;
  private readonly folded: boolean;
  private readonly model: WasmModel;
  /** Beside a fold, once a vector has needed it. */
  private whole: WasmModel | undefined;
  private disposed = false;

  constructor(
    private readonly weights: Weights,
    { threads = Math.min(usableCores(), MAX_THREADS) }: EngineOptions = {},
  ) {
    const fold = foldOf(weights);
    this.threads = threads;
    this.tokenBytes = tokenBytes(weights.config);
    this.folded = fold !== undefined;
    this.embedsAtOnce = this.folded;
    this.model = new WasmModel(fold ? foldBlueprint(fold, weights) : networkBlueprint(weights), threads);
    this.device = { description: describeCpu('WebAssembly', threads), gpu: false };
    this.batchTokens = fold ? 2048 : 288 * threads;
  }

  async encode(bytes: Uint8Array): Promise<Float32Array> {
    const embeddings = new Float32Array(countRows(bytes, this.tokenBytes) * DIM);
    // A fold makes an embedding in less time than it takes to pass one between threads.
    if (this.folded) this.model.convertSync(bytes, embeddings);
    else await this.model.convert(bytes, embeddings);
    return embeddings;
  }

  async encodeInto(bytes: Uint8Array, outputs: Quantized[]): Promise<void> {
    if (this.folded) return this.encodeSync(bytes, outputs);
    this.checkRows(bytes, outputs);
    const embeddings = await this.encode(bytes);
    let start = 0;
    for (const output of outputs) {
      const rows = embeddings.subarray(start, start + output.length);
      output.set(quantize(rows, dtypeOf(output), this.weights.config.int8Scale));
      start += output.length;
    }
  }

  embedInto(texts: readonly string[], align: Align, outputs: Quantized[]): Promise<void> {
    if (this.folded) return embedAtOnce(this, texts, align, outputs);
    return this.encodeInto(bytesFor(this.weights, texts, align), outputs);
  }

  embedSync(texts: readonly string[], align: Align, outputs: Quantized[]): void {
    this.encodeSync(bytesFor(this.weights, texts, align), outputs);
  }

  async decode(embeddings: Float32Array): Promise<Uint8Array> {
    const bytes = await this.decodeBy(this.model, embeddings);
    if (!this.folded) return bytes;
    return decodeFar(embeddings, bytes, (far) => this.decodeBy(this.wholeNetwork(), far));
  }

  decodeSync(embeddings: Float32Array): Uint8Array {
    const bytes = this.decodeSyncBy(this.model, embeddings);
    if (!this.folded) return bytes;
    return decodeFarSync(embeddings, bytes, (far) => this.decodeSyncBy(this.wholeNetwork(), far));
  }

  async dispose(): Promise<void> {
    this.disposed = true;
    await Promise.all([this.model.dispose(), this.whole?.dispose()]);
  }

  private encodeSync(bytes: Uint8Array, outputs: Quantized[]): void {
    this.checkRows(bytes, outputs);
    let start = 0;
    for (const output of outputs) {
      const end = start + (output.length / DIM) * this.tokenBytes;
      this.model.convertSync(bytes.subarray(start, end), output);
      start = end;
    }
  }

  private async decodeBy(model: WasmModel, embeddings: Float32Array): Promise<Uint8Array> {
    const bytes = new Uint8Array(countRows(embeddings, DIM) * this.tokenBytes);
    await model.convert(embeddings, bytes);
    return bytes;
  }

  private decodeSyncBy(model: WasmModel, embeddings: Float32Array): Uint8Array {
    const bytes = new Uint8Array(countRows(embeddings, DIM) * this.tokenBytes);
    model.convertSync(embeddings, bytes);
    return bytes;
  }

  private checkRows(bytes: Uint8Array, outputs: Quantized[]): void {
    checkOutputs(outputs, countRows(bytes, this.tokenBytes));
  }

  private wholeNetwork(): WasmModel {
    if (this.disposed) throw new Error('it has been disposed');
    this.whole ??= new WasmModel(networkBlueprint(this.weights), this.threads);
    return this.whole;
  }
}
