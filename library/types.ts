// The shapes of the library's arguments and results.
import type { Dtype, Quantized } from '../pipeline/dtypes.js';
import type { BatchEvent } from './batcher.js';
import type { EngineEvent, EngineName } from '../engines/engine.js';
import type { Backend, SkippedEngine } from '../engines/open-engine.js';
import type { Align, AlignOptions } from '../pipeline/align.js';

export type { Decodable, Embedded, ModelInfo } from '../pipeline/documents.js';
export type { RoundTripItem, RoundTripReport } from '../pipeline/score.js';

export interface LoadOptions {
  /** Default: `auto`. */
  backend?: Backend;
  /** `tokun-16x4-v2`, the default, `tokun-16x4-v1`, or the path of a .safetensors or .keras file. */
  weights?: string;
  /** CPU threads for the native, wasm and tensorflow engines. Default: one for each core. */
  threads?: number;
  /** The most tokens in one engine call. Default: what suits the engine. */
  maxBatchTokens?: number;
  /** Fails rather than run on a CPU. */
  requireGpu?: boolean;
}

export interface CallOptions {
  /** Drops the work not yet started, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface EmbedOptions extends CallOptions, AlignOptions {}

export interface DecodeOptions extends CallOptions {
  /** For documents that do not say how they were cut. Default: `fixed`. */
  align?: Align;
}

export interface RoundTripOptions extends EmbedOptions {
  /** The standard deviation of Gaussian noise added to the embeddings. Default: 0. */
  noise?: number;
  /** Makes the noise repeatable. */
  seed?: number;
}

export interface SyncOptions<D extends Dtype = Dtype> extends AlignOptions {
  /** Default: `float32`. */
  dtype?: D;
  /** An array of that dtype to write to, from its start. The result's `embeddings` is then a view of it. */
  into?: Quantized;
}

export interface PackOptions extends EmbedOptions, SyncOptions {}

export interface Packed<Values extends Quantized = Quantized> {
  /** Code points in each text. Each text starts on a row of its own. */
  lengths: number[];
  tokens: number;
  /** `tokens` rows of 256, row-major. */
  embeddings: Values;
  /** Present if the tokens were cut at words. */
  align?: 'words';
  /** With `align`, the rows of each text, which no longer follow from its length. */
  counts?: number[];
}

export interface TokunInfo {
  /** The weights' name and a hash of their contents. Embeddings decode only with the model that made them. */
  model: string;
  dim: number;
  tokenCharacters: number;
  /** The float that one int8 step stands for. */
  int8Scale: number;
  backend: EngineName;
  device: string;
  gpu: boolean;
  maxBatchTokens: number;
  /** The engines that `auto` passed over. */
  skipped: SkippedEngine[];
}

export type TokunEvent = BatchEvent | EngineEvent;
