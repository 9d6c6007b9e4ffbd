// Tokens drawn from the user's own texts.
import { concatenate } from '../pipeline/arrays.js';
import { TokunError } from '../pipeline/errors.js';
import { CHARACTER_BYTES, tokenizeBy } from '../pipeline/text.js';
import type { Sampler } from './evaluation/samples.js';

/** One part in this many is held out. */
const PARTS = 20;
/** One token in this many is cut short and padded, as a text's last token is. */
const PADDED_ONE_IN = 16;

/** UTF-32-BE bytes, without padding. */
export interface SplitTexts {
  training: Uint8Array;
  heldOut: Uint8Array;
}

/** Holds out the last twentieth of each text. */
export function splitTexts(texts: string[], tokenCharacters: number): SplitTexts {
  const parts = texts.map((text) => {
    const { bytes, length } = tokenizeBy(1, text);
    const cut = (length - Math.floor(length / PARTS)) * CHARACTER_BYTES;
    return [bytes.subarray(0, cut), bytes.subarray(cut)];
  });
  const [training, heldOut] = [0, 1].map((side) =>
    concatenate(
      parts.map((pair) => pair[side]),
      Uint8Array,
    ),
  );
  if (heldOut.length < tokenCharacters * CHARACTER_BYTES) {
    throw new TokunError(
      'invalid_input',
      `The text is too short to hold out a token for validation. Give a file of at least ${PARTS * tokenCharacters} characters.`,
    );
  }
  return { training, heldOut };
}

/** Tokens start at any character, so that the model meets each character at every position. */
export function textTokens(text: Uint8Array): Sampler {
  return (tokens, tokenCharacters, random) => {
    const bytes = new Uint8Array(tokens * tokenCharacters * CHARACTER_BYTES);
    for (let token = 0; token < tokens; token++) {
      const start = random.below(text.length / CHARACTER_BYTES - tokenCharacters + 1);
      const length = random.below(PADDED_ONE_IN) === 0 ? random.below(tokenCharacters) : tokenCharacters;
      bytes.set(
        text.subarray(start * CHARACTER_BYTES, (start + length) * CHARACTER_BYTES),
        token * tokenCharacters * CHARACTER_BYTES,
      );
    }
    return bytes;
  };
}

/** Up to `most` whole tokens that do not overlap, spread evenly over the text. */
export function spreadTokens(text: Uint8Array, tokenCharacters: number, most: number): Uint8Array {
  const size = tokenCharacters * CHARACTER_BYTES;
  const available = Math.floor(text.length / size);
  const count = Math.min(available, most);
  const tokens = Array.from({ length: count }, (_, i) => {
    const start = Math.floor((i * available) / count) * size;
    return text.subarray(start, start + size);
  });
  return concatenate(tokens, Uint8Array);
}
