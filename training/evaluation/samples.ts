// Training needs no corpus: tokens are drawn from Unicode itself.
import type { Random } from '../../model/random.js';
import { CHARACTER_BYTES, PLANES, writeCodePoint } from '../../pipeline/text.js';

/** Gives the code point at each position of one token. */
type TokenSource = (position: number) => number;
type Kind = (random: Random, codePoints: number, tokenCharacters: number) => TokenSource;

const PLANE_SIZE = 0x10000;

const uniform: Kind = (random, codePoints) => () => random.below(codePoints);
const basicPlane: Kind = (random) => () => random.below(PLANE_SIZE);
const ascii: Kind = (random) => () => random.below(0x80);
const oneBlock: Kind = (random, codePoints) => {
  const block = random.below(codePoints) & ~0xff;
  return () => block + random.below(0x100);
};
const repeated: Kind = (random, codePoints) => {
  const codePoint = random.below(codePoints);
  return () => codePoint;
};
const padded: Kind = (random, codePoints, tokenCharacters) => {
  const length = random.below(tokenCharacters);
  const source = [uniform, basicPlane, ascii][random.below(3)](random, codePoints, tokenCharacters);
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

/** Draws from the first `planes` planes: by default, all. */
export type UnicodeSampler = (...args: [...Parameters<Sampler>, planes?: number]) => Uint8Array;

function sampler(...kinds: Kind[]): UnicodeSampler {
  return (tokens, tokenCharacters, random, planes = PLANES) => {
    const codePoints = planes * PLANE_SIZE;
    let source: TokenSource;
    return characters(tokens * tokenCharacters, (index) => {
      const position = index % tokenCharacters;
      if (position === 0) source = kinds[random.below(kinds.length)](random, codePoints, tokenCharacters);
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
