// Training needs no corpus: tokens are drawn from Unicode itself.
import type { Random } from '../../pipeline/random.js';
import { CHARACTER_BYTES, CODE_POINTS, writeCodePoint } from '../../pipeline/text.js';

/** Gives the code point at each position of one token. */
type TokenSource = (position: number) => number;
type Kind = (random: Random, tokenCharacters: number) => TokenSource;

const uniform: Kind = (random) => () => random.below(CODE_POINTS);
const basicPlane: Kind = (random) => () => random.below(0x10000);
const ascii: Kind = (random) => () => random.below(0x80);
const oneBlock: Kind = (random) => {
  const block = random.below(CODE_POINTS) & ~0xff;
  return () => block + random.below(0x100);
};
const repeated: Kind = (random) => {
  const codePoint = random.below(CODE_POINTS);
  return () => codePoint;
};
const padded: Kind = (random, tokenCharacters) => {
  const length = random.below(tokenCharacters);
  const source = [uniform, basicPlane, ascii][random.below(3)](random, tokenCharacters);
  return (position) => (position < length ? source(position) : 0);
};

/** The bytes of `count` characters. */
export function characters(count: number, codePointAt: (index: number) => number): Uint8Array {
  const bytes = new Uint8Array(count * CHARACTER_BYTES);
  for (let index = 0; index < count; index++) writeCodePoint(bytes, index, codePointAt(index));
  return bytes;
}

/** Draws the bytes of some tokens. */
export type Sampler = (tokens: number, tokenCharacters: number, random: Random) => Uint8Array;

function sampler(...kinds: Kind[]): Sampler {
  return (tokens, tokenCharacters, random) => {
    let source: TokenSource;
    return characters(tokens * tokenCharacters, (index) => {
      const position = index % tokenCharacters;
      if (position === 0) source = kinds[random.below(kinds.length)](random, tokenCharacters);
      return source(position);
    });
  };
}

export const uniformTokens = sampler(uniform);

/** Every code point is equally likely. Under noise, whatever is favoured takes margin from other scripts. */
export const evenTokens = sampler(uniform, uniform, oneBlock, repeated);

/** Real text repeats itself and stays in one script. Trained from nothing on uniform tokens, a model fails on that. */
export const mixedTokens = sampler(
  uniform,
  uniform,
  uniform,
  uniform,
  basicPlane,
  ascii,
  oneBlock,
  repeated,
  padded,
);
