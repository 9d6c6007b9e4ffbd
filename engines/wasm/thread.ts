// The entry point of a WasmThread. An error is left to end the thread.
import { parentPort, workerData } from 'node:worker_threads';
import type { Blueprint } from '../blueprint.js';
import { instantiate } from './instance.js';
import type { Conversion } from './wasm-thread.js';

const convert = instantiate(workerData as Blueprint);
parentPort?.on('message', ({ input, output }: Conversion) => {
  convert(input, output);
  parentPort?.postMessage(output, [output.buffer as ArrayBuffer]);
});
