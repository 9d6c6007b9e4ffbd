// One instance of engine.wasm, which is the native engine's C, compiled for WebAssembly with SIMD.
import { readFileSync } from 'node:fs';
import { bytesOf } from '../../io/bytes.js';
import { packageFile } from '../../io/package-files.js';
import type { Quantized } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import type { Blueprint } from '../blueprint.js';

/** Tokens in one call, and so the size of its buffers. */
const MAX_TOKENS = 96;
/** The size of a `tk_target`. */
const TARGET_BYTES = 8;

/** What wasm.c exports. Pointers are numbers. `encode` and `decode` give 0, or point at what went wrong. */
interface Exports {
  memory: { buffer: ArrayBuffer };
  allocate(size: number): number;
  create(groups: number, blocks: number, parameters: number, count: number): number;
  encode(
    network: number,
    bytes: number,
    tokens: number,
    embeddings: number,
    valueSize: number,
    int8Step: number,
    targets: number,
  ): number;
  decode(network: number, embeddings: number, tokens: number, bytes: number): number;
  round(embeddings: number, tokens: number, rounded: number, valueSize: number, int8Step: number): number;
}

/** Node has it, though only the DOM's types say so. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

/** Fills `output` with the embeddings of some bytes, or the bytes of some embeddings. */
export type Convert = (input: Uint8Array | Float32Array, output: Uint8Array | Quantized) => void;

let compiled: object | undefined;

/** The exports of a new instance, which has a memory of its own. */
export function newInstance(): Exports {
  compiled ??= new WebAssembly.Module(readFileSync(packageFile('engines/wasm/engine.wasm')));
  return new WebAssembly.Instance(compiled).exports;
}

export function instantiate({ groups, tokenBytes, int8Scale, parameters }: Blueprint): Convert {
  const wasm = newInstance();
  const checked = (result: number): number => {
    if (result === 0) throw new Error('out of memory');
    return result;
  };
  const allocate = (size: number): number => checked(wasm.allocate(size));
  // A view is made each time, since growing the memory detaches the last.
  const write = (values: ArrayBufferView, at = allocate(values.byteLength)): number => {
    new Uint8Array(wasm.memory.buffer).set(bytesOf(values), at);
    return at;
  };
  const read = (error: number, at: number, values: ArrayBufferView): void => {
    const memory = Buffer.from(wasm.memory.buffer);
    if (error) throw new Error(memory.toString('latin1', error, memory.indexOf(0, error)));
    memory.copy(bytesOf(values), 0, at);
  };

  const network = checked(wasm.create(write(groups), groups.length, write(parameters), parameters.length));
  const bytes = allocate(MAX_TOKENS * tokenBytes);
  const floats = allocate(MAX_TOKENS * DIM * Float32Array.BYTES_PER_ELEMENT);
  const targets = allocate(MAX_TOKENS * TARGET_BYTES);
  return (input, output) => {
    const decoding = input instanceof Float32Array;
    const inputWidth = decoding ? DIM : tokenBytes;
    const outputWidth = decoding ? tokenBytes : DIM;
    for (let first = 0; first * inputWidth < input.length; first += MAX_TOKENS) {
      const part = input.subarray(first * inputWidth, (first + MAX_TOKENS) * inputWidth);
      const tokens = part.length / inputWidth;
      const result = output.subarray(first * outputWidth, (first + tokens) * outputWidth);
      if (decoding) {
        read(wasm.decode(network, write(part, floats), tokens, bytes), bytes, result);
      } else {
        const size = output.BYTES_PER_ELEMENT;
        read(
          wasm.encode(network, write(part, bytes), tokens, floats, size, int8Scale, targets),
          floats,
          result,
        );
      }
    }
  };
}
