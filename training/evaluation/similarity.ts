// How the cosine of two embeddings follows the characters that their tokens have in common.
import { DIM } from '../../pipeline/embeddings.js';
import { Random } from '../../model/random.js';
import { CHARACTER_BYTES, readCodePoint } from '../../pipeline/text.js';
import { tokenBytes, tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';
import type { Sample } from './evaluate.js';
import { characters } from './samples.js';

const PAIRS = 500;
const DRAWS = 32;

/** Mean cosines. Each list has an entry for every n from 0 to a token's characters. */
export interface Similarity {
  pairs: number;
  /** With a copy that keeps n characters in place, and has others of the same text elsewhere. */
  shared: number[];
  /** With the token that starts n characters later. */
  shifted: number[];
}

/** A place in a text, from which it is read as a ring. */
interface Window {
  at(offset: number): number;
  length: number;
}

/** Takes tokens from each text in turn. Without any characters, there is nothing to measure. */
export async function measureSimilarity(
  engine: Engine,
  config: ModelConfig,
  texts: Sample[],
): Promise<Similarity | undefined> {
  const sources = texts.filter(({ bytes }) => bytes.length > 0);
  if (sources.length === 0) return undefined;
  const width = tokenCharacters(config);
  const random = new Random(4);
  const windows = Array.from({ length: PAIRS }, (_, i): Window => {
    const { bytes, length = bytes.length / CHARACTER_BYTES } = sources[i % sources.length];
    const start = random.below(length);
    return { at: (offset) => readCodePoint(bytes, (start + offset) % length), length };
  });
  const embed = (token: (window: Window) => number[]): Promise<Float32Array[]> => {
    const codePoints = windows.flatMap(token);
    const bytes = characters(codePoints.length, (index) => codePoints[index]);
    return encodeRows(engine, config, bytes);
  };
  const read = (window: Window, shift: number): number[] =>
    Array.from({ length: width }, (_, position) => window.at(shift + position));

  const originals = await embed((window) => read(window, 0));
  const meanCosine = (others: Float32Array[]): number =>
    others.reduce((sum, other, i) => sum + cosine(originals[i], other), 0) / PAIRS;
  const similarity: Similarity = { pairs: PAIRS, shared: [], shifted: [] };
  for (let n = 0; n <= width; n++) {
    const copies = await embed((window) => {
      const order = random.permutation(width);
      return read(window, 0).map((kept, i) => (order[i] < n ? kept : another(kept, window, random)));
    });
    similarity.shared.push(meanCosine(copies));
    similarity.shifted.push(meanCosine(await embed((window) => read(window, n))));
  }
  return similarity;
}

/** 0 if either vector is 0. */
export function cosine(a: Float32Array, b: Float32Array): number {
  let ab = 0;
  let aa = 0;
  let bb = 0;
  for (let i = 0; i < a.length; i++) {
    ab += a[i] * b[i];
    aa += a[i] * a[i];
    bb += b[i] * b[i];
  }
  return ab / Math.sqrt(aa * bb) || 0;
}

/** One embedding for each token. */
export async function encodeRows(
  engine: Engine,
  config: ModelConfig,
  bytes: Uint8Array,
): Promise<Float32Array[]> {
  const rows = [];
  const step = engine.batchTokens * tokenBytes(config);
  for (let start = 0; start < bytes.length; start += step) {
    const embeddings = await engine.encode(bytes.subarray(start, start + step));
    for (let at = 0; at < embeddings.length; at += DIM) rows.push(embeddings.subarray(at, at + DIM));
  }
  return rows;
}

/** A different character of the same text or, if it seems to have none, a neighbour in Unicode. */
function another(codePoint: number, window: Window, random: Random): number {
  for (let draw = 0; draw < DRAWS; draw++) {
    const other = window.at(random.below(window.length));
    if (other !== codePoint) return other;
  }
  return codePoint ^ 1;
}
