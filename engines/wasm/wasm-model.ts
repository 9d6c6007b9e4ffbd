import { countRows } from '../../pipeline/arrays.js';
import { DIM, type Quantized } from '../../pipeline/dtypes.js';
import type { Blueprint } from '../blueprint.js';
import { instantiate, type Convert } from './instance.js';
import { WasmThread } from './wasm-thread.js';

type Input = Uint8Array | Float32Array;
type Output = Uint8Array | Quantized;

/** Fewer tokens are not worth a message to another thread. */
const MIN_SHARE = { network: 12, fold: 64 };

/** A fold or a whole network, with an instance on the caller's thread and one on each of the others. */
export class WasmModel {
  private here: Convert | undefined;
  private readonly threads: WasmThread[];
  private readonly minShare: number;
  /** Calls take the threads in turn. */
  private turn: Promise<unknown> = Promise.resolve();
  private disposed = false;

  constructor(
    private readonly blueprint: Blueprint,
    threads: number,
  ) {
    this.threads = Array.from({ length: threads }, () => new WasmThread(blueprint));
    this.minShare = blueprint.groups.length === 0 ? MIN_SHARE.fold : MIN_SHARE.network;
  }

  /** Fills `output` with the embeddings of some bytes, or the bytes of some embeddings. */
  convertSync(input: Input, output: Output): void {
    this.checkOpen();
    this.here ??= instantiate(this.blueprint);
    try {
      this.here(input, output);
    } catch (error) {
      this.here = undefined; // a trap leaves the memory half written
      throw error;
    }
  }

  /** The same, shared among the threads unless it is brief. */
  async convert(input: Input, output: Output): Promise<void> {
    const tokens = countRows(input, input instanceof Float32Array ? DIM : this.blueprint.tokenBytes);
    if (tokens <= this.minShare) return this.convertSync(input, output);
    const done = this.turn.then(() => this.share(input, output, tokens));
    this.turn = done.catch(() => undefined);
    await done;
  }

  async dispose(): Promise<void> {
    this.disposed = true;
    this.here = undefined;
    await Promise.all(this.threads.map((thread) => thread.end('it has been disposed')));
  }

  private async share(input: Input, output: Output, tokens: number): Promise<void> {
    this.checkOpen();
    const each = Math.max(Math.ceil(tokens / this.threads.length), this.minShare);
    const shares = this.threads.slice(0, Math.ceil(tokens / each)).map(async (thread, i) => {
      const partOf = <Values extends Input | Output>(values: Values): Values => {
        const size = (each * values.length) / tokens;
        return values.subarray(i * size, (i + 1) * size) as Values;
      };
      const place = partOf(output);
      place.set(await thread.convert({ input: copyOf(partOf(input)), output: copyOf(place) }));
    });
    await Promise.allSettled(shares); // or the next call would find a thread still busy
    await Promise.all(shares);
  }

  private checkOpen(): void {
    if (this.disposed) throw new Error('it has been disposed');
  }
}

/** In a buffer of its own, even for a Buffer, whose `slice` is a view. */
function copyOf<Values extends Input | Output>(values: Values): Values {
  return Uint8Array.prototype.slice.call(values) as Values;
}
