import { Worker } from 'node:worker_threads';
import { packageFile } from '../../io/package-files.js';
import type { Quantized } from '../../pipeline/dtypes.js';
import { reasonOf } from '../../pipeline/errors.js';
import type { Blueprint } from '../blueprint.js';

/** A message to the thread. Both arrays are given away, and `output` comes back filled. */
export interface Conversion {
  input: Uint8Array | Float32Array;
  output: Uint8Array | Quantized;
}

/** A call that takes longer than this has hung. */
const TIMEOUT_SECONDS = 120;

/** An instance of engine.wasm on another thread. The first call starts it, and so does the first after a failure. */
export class WasmThread {
  private worker: Worker | undefined;
  private pending: { resolve(output: Conversion['output']): void; reject(error: Error): void } | undefined;

  constructor(private readonly blueprint: Blueprint) {}

  /** Await each call before making the next. */
  async convert({ input, output }: Conversion): Promise<Conversion['output']> {
    this.worker ??= this.start();
    const { worker } = this;
    // The watchdog also keeps the program alive during a call, which an idle thread must not.
    const giveUp = (): void => void this.end(`its thread gave no answer in ${TIMEOUT_SECONDS} s`);
    const watchdog = setTimeout(giveUp, TIMEOUT_SECONDS * 1000);
    try {
      return await new Promise((resolve, reject) => {
        this.pending = { resolve, reject };
        worker.postMessage({ input, output }, [input.buffer, output.buffer] as ArrayBuffer[]);
      });
    } finally {
      this.pending = undefined;
      clearTimeout(watchdog);
    }
  }

  /** Ends the thread, and fails the call under way with `reason`. */
  async end(reason: string): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    this.pending?.reject(new Error(reason));
    worker?.ref();
    await worker?.terminate();
  }

  private start(): Worker {
    // The program's own flags, such as --input-type, may not suit this file.
    const worker = new Worker(packageFile('dist/engines/wasm/thread.js'), {
      workerData: this.blueprint,
      execArgv: [],
    });
    const fail = (reason: string): void => {
      if (this.worker === worker) void this.end(reason);
    };
    worker.on('message', (output: Conversion['output']) => {
      if (this.worker === worker) this.pending?.resolve(output);
    });
    worker.on('error', (error) => fail(`its thread failed: ${reasonOf(error)}`));
    worker.on('exit', (code) => fail(`its thread ended with exit code ${code}`));
    worker.unref();
    return worker;
  }
}
