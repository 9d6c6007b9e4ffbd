import type { AlignOptions } from '../pipeline/align.js';
import type { Embedded, ModelInfo } from '../pipeline/documents.js';
import type { Dtype, Quantized } from '../pipeline/dtypes.js';
import type { TokunError } from '../pipeline/errors.js';

export interface ClientOptions {
  /** The server's `--api-key`. */
  apiKey?: string;
  /** How many times to ask again after a reply with `Retry-After`. Default: 8. */
  retries?: number;
  /** Stops every call of this client. */
  signal?: AbortSignal;
  /** Default: the global one. */
  fetch?: typeof fetch;
}

export interface CallOptions {
  /** Stops the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface TextOptions extends CallOptions, AlignOptions {}

export interface EmbedOptions<D extends Dtype = Dtype> extends TextOptions {
  /** Default: `float32`. */
  dtype?: D;
}

export interface RoundTripOptions extends TextOptions {
  /** The standard deviation of Gaussian noise added to the embeddings. Default: 0. */
  noise?: number;
  /** Makes the noise repeatable. */
  seed?: number;
}

/** It names its model, so that a server with other weights cannot misread it. */
export interface RemoteDocument<Values extends Quantized = Float32Array> extends Embedded<Values> {
  model: string;
}

export type StreamInput = string | { text: string; id?: string | number | null };

/** One for each input, in order. An input that the server refused has an `error`, and the stream goes on. */
export type StreamItem<Values extends Quantized = Float32Array> = {
  index: number;
  id?: string | number | null;
} & ((RemoteDocument<Values> & { error?: undefined }) | { error: TokunError });

export interface ServerInfo extends ModelInfo {
  version: string;
  dim: number;
  backend: string;
  device: string;
  gpu: boolean;
  limits: { maxTokens: number; maxInputs: number; maxStreamBytes: number; [name: string]: number };
}
