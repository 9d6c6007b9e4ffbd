// Tokens that random sampling never meets. An embedding is nearly a sum over a token's bytes, so picking at each
// position the byte that adds most to one dim, or least, takes that dim as far as it can go.
import type { Engine } from '../../engines/engine.js';
import { tokenBytes, type ModelConfig } from '../../model/config.js';
import { DIM } from '../../pipeline/embeddings.js';
import { CHARACTER_BYTES, PLANES } from '../../pipeline/text.js';
import { encodeRows } from './similarity.js';

/** The first and last value of each of a character's four bytes. */
const ALPHABETS: Record<string, [number, number][]> = {
  ASCII: [
    [0, 0],
    [0, 0],
    [0, 0],
    [0x20, 0x7e],
  ],
  CJK: [
    [0, 0],
    [0, 0],
    [0x4e, 0x9f],
    [0, 0xff],
  ],
  Unicode: [
    [0, 0],
    [0, PLANES - 1],
    [0, 0xff],
    [0, 0xff],
  ],
};

export const EXTREME_TOKENS = 2 * DIM;

/** For each value that the byte at `position` can have, a token of `width` bytes whose others are 0. */
export function probesAt(position: number, width: number): Uint8Array {
  const values = ALPHABETS.Unicode[position % CHARACTER_BYTES][1] + 1;
  const probes = new Uint8Array(values * width);
  for (let value = 0; value < values; value++) probes[value * width + position] = value;
  return probes;
}

/** For each alphabet, from the smallest, two tokens for each dim. It works for any weights, by probing them. */
export async function extremeTokens(
  engine: Engine,
  config: ModelConfig,
): Promise<{ alphabet: string; bytes: Uint8Array }[]> {
  const width = tokenBytes(config);
  const results = Object.keys(ALPHABETS).map((alphabet) => ({
    alphabet,
    bytes: new Uint8Array(EXTREME_TOKENS * width),
  }));
  for (let position = 0; position < width; position++) {
    const byte = position % CHARACTER_BYTES;
    if (byte === 0) continue;
    const effects = await encodeRows(engine, config, probesAt(position, width));

    for (const { alphabet, bytes } of results) {
      const [first, last] = ALPHABETS[alphabet][byte];
      for (let token = 0; token < EXTREME_TOKENS; token++) {
        const dim = token >> 1;
        const sign = token & 1 ? 1 : -1;
        let best = first;
        for (let value = first; value <= last; value++) {
          if (sign * effects[value][dim] > sign * effects[best][dim]) best = value;
        }
        bytes[token * width + position] = best;
      }
    }
  }
  return results;
}
