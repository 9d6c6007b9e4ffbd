import { alignField, alignOf, fitText, isSeparator, type Align, type AlignOptions } from './align.js';
import { checkText } from './arguments.js';

/** UTF-32-BE spends four bytes on every character. */
export const CHARACTER_BYTES = 4;
/** The characters in a token of the shipped models. */
export const TOKEN_CHARACTERS = 16;
/** U+0000 to U+10FFFF, surrogates included. */
export const CODE_POINTS = 0x110000;
/** The values that a character's second byte can take. Its first byte is always 0. */
export const PLANES = 17;

/** Unicode's own control characters, so they embed and decode like any other. */
export const SPECIAL_TOKENS = Object.freeze({
  pad: '\u0000',
  bos: '\u0002',
  eos: '\u0003',
  cls: '\u0011',
  unk: '\u001a',
  sep: '\u001d',
});

export interface Tokenized {
  /** Code points in the text. */
  length: number;
  tokens: number;
  /** UTF-32-BE, padded with U+0000 to whole tokens. */
  bytes: Uint8Array;
  /** Present if the tokens were cut at words. */
  align?: 'words';
}

const SURROGATE_PAIR = /[\ud800-\udbff][\udc00-\udfff]/g;

/** Counts code points. A lone surrogate is one. */
export function countCharacters(text: string): number {
  let count = text.length;
  while (SURROGATE_PAIR.test(text)) count--; // its last failure sets it back to the start
  return count;
}

/** Tokens for this many places. With fixed cuts, that is the text's length. */
export function tokensFor(places: number, tokenCharacters: number): number {
  return Math.ceil(places / tokenCharacters);
}

/** A text's size, without tokenizing it. */
export function measureText(
  text: string,
  tokenCharacters: number,
  align: Align = 'fixed',
): { length: number; tokens: number } {
  const length = countCharacters(text);
  const places = align === 'fixed' ? length : fitText(text, Infinity, tokenCharacters, align).places;
  return { length, tokens: tokensFor(places, tokenCharacters) };
}

/**
 * The tokens in a text, without making them.
 *
 * @example
 * countTokens('two words', { align: 'words' }); // 2
 */
export function countTokens(text: string, options?: AlignOptions): number {
  checkText(text);
  return measureText(text, TOKEN_CHARACTERS, alignOf(options)).tokens;
}

/**
 * The UTF-16 index at which each token starts, as `slice` takes it.
 *
 * @example
 * offsets('to be or', { align: 'words' }); // [0, 3, 6]
 */
export function offsets(text: string, options?: AlignOptions): number[] {
  checkText(text);
  return offsetsBy(TOKEN_CHARACTERS, text, alignOf(options));
}

export function offsetsBy(tokenCharacters: number, text: string, align: Align): number[] {
  const starts: number[] = [];
  let start = 0;
  while (start < text.length) {
    starts.push(start);
    start = fitText(text, tokenCharacters, tokenCharacters, align, start).units;
  }
  return starts;
}

/** The UTF-16 index at which a text's first `tokens` tokens end. */
export function endOfTokens(text: string, tokens: number, tokenCharacters: number, align: Align): number {
  let left = tokens * tokenCharacters;
  if (align === 'words') return fitText(text, left, tokenCharacters, align).units;
  // Counting is many times faster than walking. Each round makes up for the pairs in the one before.
  let end = 0;
  while (left > 0 && end < text.length) {
    const start = end;
    end = Math.min(start + left, text.length);
    if (text.codePointAt(end - 1)! > 0xffff) end++;
    left -= countCharacters(text.slice(start, end));
  }
  return end;
}

/** Recuts the parts of one text so that all but the last are whole tokens, and none ends inside a character. */
export function* wholeTokens(
  parts: Iterable<string>,
  tokenCharacters: number,
  align: Align = 'fixed',
): Iterable<string> {
  let held = '';
  for (const part of parts) {
    const text = held + part;
    // The last token waits, since it may end in the first half of a pair.
    const room = (measureText(text, tokenCharacters, align).tokens - 1) * tokenCharacters;
    const { units } = fitText(text, room, tokenCharacters, align);
    if (units > 0) yield text.slice(0, units);
    held = text.slice(units);
  }
  if (held) yield held;
}

/**
 * Cuts text into the 16-character tokens of the shipped model.
 *
 * @example
 * tokenize('two words').tokens; // 1
 * tokenize('two words', { align: 'words' }).tokens; // 2
 */
export function tokenize(text: string, options?: AlignOptions): Tokenized {
  checkText(text);
  return tokenizeBy(TOKEN_CHARACTERS, text, alignOf(options));
}

export function tokenizeBy(tokenCharacters: number, text: string, align?: Align): Tokenized {
  const { lengths, tokens, bytes } = tokenizeAll(tokenCharacters, [text], align);
  return { length: lengths[0], tokens, bytes, ...alignField(align) };
}

/** The tokens of several texts, end to end. `counts` is each text's tokens. */
export function tokenizeAll(
  tokenCharacters: number,
  texts: readonly string[],
  align: Align = 'fixed',
): { lengths: number[]; counts: number[]; tokens: number; bytes: Uint8Array } {
  const sizes = texts.map((text) => measureText(text, tokenCharacters, align));
  const counts = sizes.map(({ tokens }) => tokens);
  const tokens = counts.reduce((sum, count) => sum + count, 0);
  const bytes = new Uint8Array(tokens * tokenCharacters * CHARACTER_BYTES);
  const view = new DataView(bytes.buffer);
  let first = 0;
  texts.forEach((text, i) => {
    writeText(view, first * tokenCharacters, text, tokenCharacters, align);
    first += counts[i];
  });
  return { lengths: sizes.map(({ length }) => length), counts, tokens, bytes };
}

/** Into zeroed bytes, from a place that starts a token. */
export function writeText(
  bytes: DataView,
  place: number,
  text: string,
  tokenCharacters: number,
  align: Align,
): void {
  const words = align === 'words';
  for (let at = 0; at < text.length; at++) {
    const value = text.codePointAt(at)!;
    if (value > 0xffff) at++;
    bytes.setUint32(place * CHARACTER_BYTES, value);
    if (words && isSeparator(value)) place += tokenCharacters - (place % tokenCharacters);
    else place++;
  }
}

/** The characters in the token that starts at place `first`, unless the text ends sooner. */
export function tokenLength(bytes: Uint8Array, first: number, tokenCharacters: number, align: Align): number {
  for (let size = 1; align === 'words' && size < tokenCharacters; size++) {
    if (isSeparator(readCodePoint(bytes, first + size - 1))) return size;
  }
  return tokenCharacters;
}

export function writeCodePoint(bytes: Uint8Array, index: number, codePoint: number): void {
  const at = index * CHARACTER_BYTES;
  bytes[at] = 0;
  bytes[at + 1] = codePoint >> 16;
  bytes[at + 2] = codePoint >> 8;
  bytes[at + 3] = codePoint;
}

export function readCodePoint(bytes: Uint8Array, index: number): number {
  const at = index * CHARACTER_BYTES;
  return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0;
}
