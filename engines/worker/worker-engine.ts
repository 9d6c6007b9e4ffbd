import { tokenBytes } from '../../model/config.js';
import type { Weights } from '../../model/weights.js';
import type { Align } from '../../pipeline/align.js';
import { countRows } from '../../pipeline/arrays.js';
import { allocate, bytesOf } from '../../io/bytes.js';
import { dtypeOf, type Quantized } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { reasonOf } from '../../pipeline/errors.js';
import { bytesFor, checkOutputs } from '../embed-into.js';
import type { Device, Engine, EngineOptions, WorkerEngineName } from '../engine.js';
import { CUDA_LOGGING } from '../tfjs/nvidia.js';
import type { Run } from './protocol.js';
import { prepareWorker } from './prepare-worker.js';
import { WorkerProcess } from './worker-process.js';

/** Deaths, with no successful call between them, after which a worker is not replaced. */
const MAX_CRASHES = 5;
/** How WebGPU and TensorFlow say that a call was too large for the device. */
const TOO_LARGE = /out.of.(device.)?memory|\bOOM\b|failed to allocate|(exceeds|larger than) the max/i;

/** An engine in a worker process, where blocking ops cannot stall the caller. A worker that fails is replaced. */
export class WorkerEngine implements Engine {
  device!: Device;
  batchTokens!: number;
  readonly embedsAtOnce = false;
  private worker!: WorkerProcess;
  private loaded = false;
  /** Calls run one at a time, so that a crash fails only the call that caused it. */
  private turn: Promise<unknown> = Promise.resolve();
  /** Settles once the present worker has ended, and been replaced if it can be. */
  private replaced: Promise<void> = Promise.resolve();
  private crashes = 0;
  /** The most that the worker is given at once. It falls each time that the device runs out of memory. */
  private sliceTokens = Infinity;
  /** Why no call can succeed any more. */
  private closed: string | undefined;

  private constructor(
    readonly name: WorkerEngineName,
    private readonly weights: Weights,
    private readonly options: EngineOptions,
  ) {}

  /** Starts a worker with the weights loaded. Rejects with the reason if its device is missing or will not do. */
  static async open(
    name: WorkerEngineName,
    weights: Weights,
    options: EngineOptions = {},
  ): Promise<WorkerEngine> {
    const engine = new WorkerEngine(name, weights, options);
    await engine.start(options.requireGpu);
    return engine;
  }

  get ready(): boolean {
    return this.loaded && this.worker.alive;
  }

  get pid(): number | undefined {
    return this.worker.pid;
  }

  async encode(bytes: Uint8Array): Promise<Float32Array> {
    const embeddings = allocate('float32', countRows(bytes, tokenBytes(this.weights.config)) * DIM);
    await this.encodeInto(bytes, [embeddings]);
    return embeddings;
  }

  async encodeInto(bytes: Uint8Array, outputs: Quantized[]): Promise<void> {
    const width = tokenBytes(this.weights.config);
    const tokens = countRows(bytes, width);
    checkOutputs(outputs, tokens);
    await this.inSlices(tokens, (start, end) => {
      const rows = valuesBetween(outputs, start * DIM, end * DIM);
      const input = bytes.subarray(start * width, end * width);
      return this.worker.call('encode', runsOf(rows), { input, outputs: rows.map(bytesOf) });
    });
  }

  embedInto(texts: readonly string[], align: Align, outputs: Quantized[]): Promise<void> {
    return this.encodeInto(bytesFor(this.weights, texts, align), outputs);
  }

  async decode(embeddings: Float32Array): Promise<Uint8Array> {
    const tokens = countRows(embeddings, DIM);
    const width = tokenBytes(this.weights.config);
    const bytes = new Uint8Array(tokens * width);
    await this.inSlices(tokens, (start, end) =>
      this.worker.call('decode', undefined, {
        input: bytesOf(embeddings.subarray(start * DIM, end * DIM)),
        outputs: [bytes.subarray(start * width, end * width)],
      }),
    );
    return bytes;
  }

  async dispose(): Promise<void> {
    this.closed ??= 'it has been disposed';
    await this.worker.kill(this.closed);
  }

  /** Waits its turn, then has `send` put each range of the tokens through the worker. */
  private inSlices(tokens: number, send: (start: number, end: number) => Promise<void>): Promise<void> {
    const result = this.turn.then(async () => {
      for (let start = 0; start < tokens;) {
        while (!this.ready && !this.closed) await this.replaced;
        if (this.closed) throw new Error(this.closed);
        const count = Math.min(this.sliceTokens, tokens - start);
        try {
          await send(start, start + count);
          start += count;
          this.crashes = 0;
        } catch (error) {
          if (count === 1 || !TOO_LARGE.test(reasonOf(error))) throw error;
          this.sliceTokens = 2 ** Math.floor(Math.log2(count - 1)); // WebGPU rounds up to a power of two
          this.crashes = 0; // the next try is not the same one again
        }
      }
    });
    this.turn = result.catch(() => undefined);
    return result;
  }

  private async start(requireGpu = false): Promise<void> {
    const { name, options } = this;
    this.loaded = false;
    this.worker = new WorkerProcess(name === 'tensorflow' ? CUDA_LOGGING : {});
    const { device, folded } = await prepareWorker(this.worker, name, this.weights, {
      ...options,
      requireGpu,
    });
    this.device = device;
    this.batchTokens = batchTokensFor(device, folded);
    this.loaded = true;
    this.replaced = this.worker.ended.then((reason) => this.replace(reason));
  }

  private async replace(reason: string): Promise<void> {
    if (this.closed) return;
    this.options.onEvent?.({ type: 'crashed', backend: this.name, reason });
    try {
      if (++this.crashes >= MAX_CRASHES) throw new Error(`${MAX_CRASHES} workers died in a row: ${reason}`);
      await this.start(this.device.gpu); // never from a GPU to a CPU in silence
    } catch (error) {
      if (this.closed) return;
      this.closed = reasonOf(error);
      this.options.onEvent?.({ type: 'lost', backend: this.name, reason: this.closed });
    }
  }
}

function batchTokensFor(device: Device, folded: boolean): number {
  if (device.gpu) return 4096;
  return folded ? 2048 : 256;
}

/** Views of the values from `start` to `end`, counting through the arrays in turn. */
function valuesBetween(arrays: Quantized[], start: number, end: number): Quantized[] {
  let offset = 0;
  return arrays.flatMap((array) => {
    const view = array.subarray(Math.max(start - offset, 0), Math.max(end - offset, 0));
    offset += array.length;
    return view.length > 0 ? [view] : [];
  });
}

/** Neighbours of one dtype make one run. */
function runsOf(arrays: Quantized[]): Run[] {
  const runs: Run[] = [];
  for (const array of arrays) {
    const dtype = dtypeOf(array);
    const last = runs.at(-1);
    if (last?.dtype === dtype) last.length += array.length;
    else runs.push({ dtype, length: array.length });
  }
  return runs;
}
