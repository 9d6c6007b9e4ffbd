// zstd, by the reference decoder as WebAssembly. Node has its own only from version 22.15.
import { createRequire } from 'node:module';
import { readWholeFile } from '../../../io/files.js';
import type { BlockReader, ByteStream } from '../blocks.js';
import { Problem } from '../document.js';
import { cutOff, damaged, hasMore } from './damage.js';

/** The part of zstd.h that is used. A negative result is an error's code. */
interface Library {
  memory: { buffer: ArrayBuffer };
  malloc(bytes: number): number;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

/** Node's types lack it. */
declare const WebAssembly: {
  compile(bytes: Uint8Array): Promise<object>;
  instantiate(module: object, imports: object): Promise<{ exports: Library }>;
};

/** A block, and the header of the next. */
const STEP_BYTES = 2 ** 17 + 3;
const MAGIC_BYTES = 4;
const CHECKSUM_BYTES = 4;
/** A decoder never gives memory back, so one that a long window has grown is not used again. */
const MAX_IDLE_BYTES = 2 ** 25;

/** By the codes of zstd_errors.h. */
const PROBLEMS: Partial<Record<number, () => Problem>> = {
  10: () => damaged('zstd', 'other bytes follow its end'),
  14: () => damaged('zstd', 'its header is wrong'),
  16: () => new Problem('starts zstd data whose window is over 128 MiB: pipe it through zstd -dc --long=31'),
  22: () => damaged('zstd', 'its checksum is wrong'),
  32: () => new Problem('starts zstd data that needs a dictionary'),
};

let compiled: Promise<object> | undefined;
let idle: Decoder | undefined;

/** One or more zstd frames. */
export async function* unzstd(reader: BlockReader): ByteStream {
  const spare = idle;
  idle = undefined;
  const decoder = spare ?? (await Decoder.create());
  const context = decoder.library.ZSTD_createDCtx();
  try {
    while (await hasMore(reader)) yield* readFrame(reader, decoder, context);
  } finally {
    decoder.library.ZSTD_freeDCtx(context);
    if (decoder.library.memory.buffer.byteLength <= MAX_IDLE_BYTES) idle = decoder;
  }
}

/** Gives the decoder only as much as it asks for, so that damage loses none of the blocks before it. */
async function* readFrame(reader: BlockReader, decoder: Decoder, context: number): ByteStream {
  /** The last block waits for its checksum. */
  let held: Buffer | undefined;
  for (let wanted = MAGIC_BYTES; wanted > 0;) {
    const input = await reader.peek(Math.min(wanted, STEP_BYTES));
    const step = decoder.step(context, input);
    if (step.used === 0 && step.output.length === 0 && step.wanted > 0) throw cutOff('zstd');
    await reader.take(step.used);
    wanted = step.wanted;
    if (held) yield held;
    held = wanted === CHECKSUM_BYTES ? step.output : undefined;
    if (!held && step.output.length > 0) yield step.output;
  }
}

class Decoder {
  private readonly input: number;
  private readonly output: number;
  /** A ZSTD_inBuffer and a ZSTD_outBuffer, each of three words: an address, a size and a position. */
  private readonly cursors: number;

  private constructor(readonly library: Library) {
    this.input = library.malloc(STEP_BYTES);
    this.output = library.malloc(STEP_BYTES);
    this.cursors = library.malloc(24);
  }

  static async create(): Promise<Decoder> {
    compiled ??= compile();
    const env = { emscripten_notify_memory_growth: () => undefined };
    const { exports } = await WebAssembly.instantiate(await compiled, { env });
    return new Decoder(exports);
  }

  /** `wanted` is how much input it asks for next, and 0 at the end of a frame. Throws a Problem. */
  step(context: number, input: Buffer): { used: number; output: Buffer; wanted: number } {
    const { library, cursors } = this;
    new Uint8Array(library.memory.buffer).set(input, this.input);
    const before = [this.input, input.length, 0, this.output, STEP_BYTES, 0];
    new Uint32Array(library.memory.buffer, cursors).set(before);
    const wanted = library.ZSTD_decompressStream(context, cursors + 12, cursors);
    if (wanted < 0 && wanted > -128) throw PROBLEMS[-wanted]?.() ?? damaged('zstd', 'a block is wrong');
    const after = new Uint32Array(library.memory.buffer, cursors, 6);
    const output = Buffer.from(new Uint8Array(library.memory.buffer, this.output, after[5]));
    return { used: after[2], output, wanted: wanted >>> 0 };
  }
}

/** Only zstddec's WebAssembly is used, which it ships as base64. Its own wrapper ignores the decoder's errors. */
async function compile(): Promise<object> {
  const source = await readWholeFile(createRequire(import.meta.url).resolve('zstddec/stream'));
  const [base64] = /AGFzbQ[\w+/=]+/.exec(String(source))!;
  return WebAssembly.compile(Buffer.from(base64, 'base64'));
}
