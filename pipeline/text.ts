import { alignOf, fitText, isSeparator, type Align, type AlignOptions } from './align.js';
import { checkText } from './arguments.js';
import { fieldError } from './errors.js';
import { isHighSurrogate, unitsOf } from './units.js';

/** UTF-32-BE spends four bytes on every character. */
export const CHARACTER_BYTES = 4;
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
}

const SURROGATE_PAIR = /[\ud800-\udbff][\udc00-\udfff]/g;

/** Counts code points. A lone surrogate is one. */
export function countCharacters(text: string): number {
  let count = text.length;
  while (SURROGATE_PAIR.test(text)) count--; // its last failure sets it back to the start
  return count;
}

/** Tokens for this many cells. With fixed cuts, that is the text's length. */
export function tokensFor(cells: number, tokenCharacters: number): number {
  return Math.ceil(cells / tokenCharacters);
}

/** A text's size, without tokenizing it. */
export function measureText(
  text: string,
  tokenCharacters: number,
  align: Align = 'fixed',
): Omit<Tokenized, 'bytes'> {
  const length = countCharacters(text);
  const cells = align === 'fixed' ? length : fitText(text, Infinity, tokenCharacters, align).cells;
  return { length, tokens: tokensFor(cells, tokenCharacters) };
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
  return tokenizeBy(16, text, alignOf(options));
}

export function tokenizeBy(tokenCharacters: number, text: string, align?: Align): Tokenized {
  const { lengths, tokens, bytes } = tokenizeAll(tokenCharacters, [text], align);
  return { length: lengths[0], tokens, bytes };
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

/** Into zeroed bytes, from a cell that starts a token. */
export function writeText(
  bytes: DataView,
  cell: number,
  text: string,
  tokenCharacters: number,
  align: Align,
): void {
  const units = unitsOf(text);
  const { length } = text;
  const words = align === 'words';
  for (let at = 0; at < length; at++) {
    let value = units[at];
    if (isHighSurrogate(value) && (value = text.codePointAt(at)!) > 0xffff) at++;
    bytes.setUint32(cell * CHARACTER_BYTES, value);
    if (words && isSeparator(value)) cell += tokenCharacters - (cell % tokenCharacters);
    else cell++;
  }
}

/**
 * The text in UTF-32-BE bytes: exactly `length` characters or, without it, all but the trailing padding.
 * Give it the `align` that `tokenize` was given.
 */
export function detokenize(bytes: Uint8Array, length?: number, options?: AlignOptions): string {
  if (bytes.length % CHARACTER_BYTES !== 0) {
    throw fieldError(
      'invalid_input',
      'bytes',
      `has ${bytes.length} bytes, but UTF-32 needs a multiple of 4.`,
    );
  }
  const available = bytes.length / CHARACTER_BYTES;
  if (
    length !== undefined &&
    length !== null &&
    (!Number.isInteger(length) || length < 0 || length > available)
  ) {
    throw fieldError('invalid_length', 'length', `must be a whole number from 0 to ${available}.`);
  }
  // `list.map(detokenize)` would pass the list.
  return detokenizeBy(16, bytes, length ?? undefined, alignOf(Array.isArray(options) ? undefined : options));
}

/** `cuts` is the bytes that say where tokens end, if `bytes` are a noisy copy of them. */
export function detokenizeBy(
  tokenCharacters: number,
  bytes: Uint8Array,
  length: number | undefined,
  align: Align,
  cuts = bytes,
): string {
  const cells = length === undefined ? unpaddedCells(bytes) : bytes.length / CHARACTER_BYTES;
  const units = new Uint16Array(2 * Math.min(cells, length ?? cells));
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let count = 0;
  let left = length ?? cells;
  for (let first = 0; first < cells && left > 0; first += tokenCharacters) {
    const size = Math.min(tokenLength(cuts, first, tokenCharacters, align), cells - first, left);
    for (let cell = first; cell < first + size; cell++) {
      const codePoint = view.getUint32(cell * CHARACTER_BYTES);
      if (codePoint <= 0xffff) units[count++] = codePoint;
      else if (codePoint < CODE_POINTS) {
        units[count++] = 0xd7c0 + (codePoint >> 10);
        units[count++] = 0xdc00 + (codePoint & 0x3ff);
      } else throw fieldError('invalid_input', 'bytes', `has a value above U+10FFFF at character ${cell}.`);
    }
    left -= size;
  }
  return Buffer.from(units.buffer, 0, 2 * count).toString('utf16le'); // which keeps lone surrogates
}

/** The characters in the token that starts at cell `first`, unless the text ends sooner. */
export function tokenLength(bytes: Uint8Array, first: number, tokenCharacters: number, align: Align): number {
  for (let size = 1; align === 'words' && size < tokenCharacters; size++) {
    if (isSeparator(readCodePoint(bytes, first + size - 1))) return size;
  }
  return tokenCharacters;
}

/** Checks that a text of `length` characters can fill exactly `tokens` tokens. */
export function checkLength(
  length: number,
  tokens: number,
  tokenCharacters: number,
  param: string,
  align: Align = 'fixed',
): void {
  const longest = tokens * tokenCharacters;
  const shortest = align === 'words' ? tokens : Math.max(0, longest - tokenCharacters + 1);
  if (Number.isInteger(length) && length >= shortest && length <= longest) return;
  const fits = tokens === 0 ? '0' : `a whole number from ${shortest} to ${longest}`;
  const hint =
    length >= tokens && length < shortest ? ' If the tokens were cut at words, say so with align.' : '';
  throw fieldError(
    'invalid_length',
    param,
    `does not fit the embeddings: with ${tokens} ${tokens === 1 ? 'row' : 'rows'} it must be ${fits}, or be left out.${hint}`,
  );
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

function unpaddedCells(bytes: Uint8Array): number {
  return Math.ceil((bytes.findLastIndex((byte) => byte !== 0) + 1) / CHARACTER_BYTES);
}
