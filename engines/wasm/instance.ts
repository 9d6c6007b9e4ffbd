// One instance of engine.wasm, which is the native engine's C, compiled for WebAssembly with SIMD.
import { bytesOf } from '../../io/bytes.js';
import type { Quantized } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import type { Blueprint } from '../blueprint.js';

/** Tokens in one call, and so the size of its buffers. */
const MAX_TOKENS = 96;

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
}

/** Node has it, though only the DOM's types say so. */
declare const WebAssembly: {
  instantiate(code: Uint8Array): Promise<{ instance: { exports: Exports } }>;
};

export interface Program extends Blueprint {
  code: Uint8Array;
}

/** Fills `output` with the embeddings of some bytes, or the bytes of some embeddings. */
export type Convert = (input: Uint8Array | Float32Array, output: Uint8Array | Quantized) => void;

export async function instantiate({
  code,
  groups,
  tokenBytes,
  int8Scale,
  parameters,
}: Program): Promise<Convert> {
  const wasm = (await WebAssembly.instantiate(code)).instance.exports;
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

  const network = checked(wasm.create(write(groups), groups.length, write(parameters), parameters.length));
  const [bytes, floats, targets] = [tokenBytes, 4 * DIM, 8].map((size) => allocate(MAX_TOKENS * size));
  return (input, output) => {
    const decoding = input instanceof Float32Array;
    const [inputWidth, outputWidth] = decoding ? [DIM, tokenBytes] : [tokenBytes, DIM];
    for (let first = 0; first * inputWidth < input.length; first += MAX_TOKENS) {
      const part = input.subarray(first * inputWidth, (first + MAX_TOKENS) * inputWidth);
      const tokens = part.length / inputWidth;
      const error = decoding
        ? wasm.decode(network, write(part, floats), tokens, bytes)
        : wasm.encode(
            network,
            write(part, bytes),
            tokens,
            floats,
            output.BYTES_PER_ELEMENT,
            int8Scale,
            targets,
          );
      const memory = Buffer.from(wasm.memory.buffer);
      if (error) throw new Error(memory.toString('latin1', error, memory.indexOf(0, error)));
      const result = bytesOf(output.subarray(first * outputWidth, (first + tokens) * outputWidth));
      memory.copy(result, 0, decoding ? bytes : floats);
    }
  };
}
