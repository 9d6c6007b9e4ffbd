import type { Align } from '../pipeline/align.js';
import type { Quantized } from '../pipeline/dtypes.js';

export const ENGINE_NAMES = ['tensorflow', 'native', 'webgpu', 'wasm'] as const;
export type EngineName = (typeof ENGINE_NAMES)[number];
/** The engines that run in a process of their own. */
export type WorkerEngineName = Exclude<EngineName, 'native' | 'wasm'>;

/** Runs the network on whole tokens. */
export interface Codec {
  /** `[tokens, 64]` UTF-32-BE bytes to `[tokens, 256]` embeddings. */
  encode(bytes: Uint8Array): Promise<Float32Array>;
  /** The reverse. Every four bytes of the result are a code point, whatever the embeddings. */
  decode(embeddings: Float32Array): Promise<Uint8Array>;
}

/** The calls of an engine that can work in its caller's thread. */
export interface SyncCodec {
  embedSync(texts: readonly string[], align: Align, outputs: Quantized[]): void;
  decodeSync(embeddings: Float32Array): Uint8Array;
}

export interface Device {
  /** The hardware, as its driver names it. */
  description: string;
  /** False for a CPU, even one that emulates a GPU. */
  gpu: boolean;
}

export interface Engine extends Codec {
  readonly name: EngineName;
  readonly device: Device;
  /** Encodes straight into the rows of `outputs` in turn, each in its own dtype. */
  encodeInto(bytes: Uint8Array, outputs: Quantized[]): Promise<void>;
  /** The same from text. Each text starts a token. */
  embedInto(texts: readonly string[], align: Align, outputs: Quantized[]): Promise<void>;
  /** Whether `embedInto` has written everything by the time that it returns its promise. */
  readonly embedsAtOnce: boolean;
  /** Missing if the engine runs in another process. */
  readonly sync?: SyncCodec;
  /** Tokens in a call that keeps the device busy, yet ends soon. */
  readonly batchTokens: number;
  /** False while a crashed worker is being replaced. */
  readonly ready: boolean;
  dispose(): Promise<void>;
}

export type EngineEvent =
  /** A worker died or its device failed, and it is being replaced. */
  | { type: 'crashed'; backend: EngineName; reason: string }
  /** It could not be replaced. Every later call fails. */
  | { type: 'lost'; backend: EngineName; reason: string };

export interface EngineOptions {
  threads?: number;
  /** Refuses any device but a hardware GPU. */
  requireGpu?: boolean;
  /** Refuses a GPU for which TensorFlow would first have to compile its kernels, as `auto` does. */
  requireKernels?: boolean;
  onEvent?: (event: EngineEvent) => void;
}
