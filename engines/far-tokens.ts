// A fold does not decode vectors beyond its reach. It marks each with a first byte of 1, which no character has.
import { FOLD_CHARACTERS } from '../model/fold/fold.js';
import { concatenate } from '../pipeline/arrays.js';
import { DIM } from '../pipeline/embeddings.js';
import { CHARACTER_BYTES } from '../pipeline/text.js';

export const FOLD_TOKEN_BYTES = FOLD_CHARACTERS * CHARACTER_BYTES;

type Decode<Result> = (far: Float32Array) => Result;

/** Replaces the marked tokens in `bytes` with what the whole network makes of their embeddings. */
export async function decodeFar(
  embeddings: Float32Array,
  bytes: Uint8Array,
  decodeWhole: Decode<Promise<Uint8Array>>,
): Promise<Uint8Array> {
  const far = farTokens(bytes);
  if (far.length > 0) putTokens(await decodeWhole(rowsAt(embeddings, far)), far, bytes);
  return bytes;
}

export function decodeFarSync(
  embeddings: Float32Array,
  bytes: Uint8Array,
  decodeWhole: Decode<Uint8Array>,
): Uint8Array {
  const far = farTokens(bytes);
  if (far.length > 0) putTokens(decodeWhole(rowsAt(embeddings, far)), far, bytes);
  return bytes;
}

function farTokens(bytes: Uint8Array): number[] {
  const far: number[] = [];
  for (let token = 0; token * FOLD_TOKEN_BYTES < bytes.length; token++) {
    if (bytes[token * FOLD_TOKEN_BYTES] !== 0) far.push(token);
  }
  return far;
}

function rowsAt(embeddings: Float32Array, tokens: number[]): Float32Array {
  if (embeddings.length === 0) {
    throw new Error('the embeddings were transferred while they were being decoded');
  }
  const rows = tokens.map((token) => embeddings.subarray(token * DIM, (token + 1) * DIM));
  return concatenate(rows, Float32Array);
}

function putTokens(decoded: Uint8Array, tokens: number[], bytes: Uint8Array): void {
  for (const [i, token] of tokens.entries()) {
    bytes.set(decoded.subarray(i * FOLD_TOKEN_BYTES, (i + 1) * FOLD_TOKEN_BYTES), token * FOLD_TOKEN_BYTES);
  }
}
