// From tokens' bytes back to text, with the checks that keep a wrong `length` or `align` from changing it.
import { alignOf, isSeparator, type Align, type AlignOptions } from './align.js';
import { isObject, wrongType } from './arguments.js';
import { fieldError } from './errors.js';
import {
  CHARACTER_BYTES,
  CODE_POINTS,
  readCodePoint,
  TOKEN_CHARACTERS,
  tokenLength,
  tokensFor,
  type Tokenized,
} from './text.js';

/** What a caller has said of some tokens. */
export interface Reading {
  length?: number;
  align?: Align;
}

/** Few enough UTF-16 units to pass as a function's arguments. */
const CHUNK_UNITS = 4096;

/**
 * The text in UTF-32-BE bytes: exactly `length` characters or, without it, all but the trailing padding.
 * Give it the `align` that `tokenize` was given, or give it the whole of what `tokenize` returned.
 *
 * @example
 * detokenize(tokenize('to be', { align: 'words' })); // 'to be'
 */
export function detokenize(bytes: Uint8Array | Tokenized, length?: number, options?: AlignOptions): string {
  if (isTokenized(bytes)) return detokenize(bytes.bytes, bytes.length, { align: bytes.align });
  if (!ArrayBuffer.isView(bytes) || bytes.BYTES_PER_ELEMENT !== 1) {
    throw wrongType('bytes', 'a Uint8Array', bytes);
  }
  if (bytes.length % CHARACTER_BYTES !== 0) {
    throw fieldError(
      'invalid_input',
      'bytes',
      `has ${bytes.length} bytes, but UTF-32 needs a multiple of 4.`,
    );
  }
  length ??= undefined;
  const places = bytes.length / CHARACTER_BYTES;
  if (length !== undefined && (!Number.isInteger(length) || length < 0 || length > places)) {
    throw fieldError('invalid_length', 'length', `must be a whole number from 0 to ${places}.`);
  }
  if (Array.isArray(options)) options = undefined; // `list.map(detokenize)` passes the list
  alignOf(options);
  return readTokens(TOKEN_CHARACTERS, bytes, { length, align: options?.align });
}

/** The text of some tokens, unless `reading` would lose or garble a part. Errors put `prefix` before a field. */
export function readTokens(
  tokenCharacters: number,
  bytes: Uint8Array,
  reading: Reading,
  prefix = '',
): string {
  const { length, align } = reading;
  if (align === 'words' && length !== undefined) {
    const { least, most } = wordLengths(tokenCharacters, bytes);
    // A length that counts every place keeps all of the last token, padding and all.
    const isFull = length === bytes.length / CHARACTER_BYTES;
    if (length < least || (length > most && !isFull)) {
      const problem = `does not fit these tokens: cut at words, they hold from ${least} to ${most} characters.`;
      throw fieldError('invalid_length', `${prefix}length`, `${problem} Correct it, or leave it out.`);
    }
  }
  if (align === undefined && needsAlign(tokenCharacters, bytes, length)) {
    const problem = 'is missing, and these tokens seem to be cut at words.';
    throw fieldError(
      'invalid_input',
      `${prefix}align`,
      `${problem} Say words, or fixed to keep their padding.`,
    );
  }
  return detokenizeBy(tokenCharacters, bytes, length, align ?? 'fixed');
}

/** Checks nothing. `cuts` is the bytes that say where tokens end, if `bytes` are a noisy copy of them. */
export function detokenizeBy(
  tokenCharacters: number,
  bytes: Uint8Array,
  length: number | undefined,
  align: Align,
  cuts = bytes,
): string {
  const places = length === undefined ? unpaddedPlaces(bytes) : bytes.length / CHARACTER_BYTES;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = '';
  let units: number[] = [];
  let left = length ?? places;
  for (let first = 0; first < places && left > 0; first += tokenCharacters) {
    const size = Math.min(tokenLength(cuts, first, tokenCharacters, align), places - first, left);
    for (let place = first; place < first + size; place++) {
      const codePoint = view.getUint32(place * CHARACTER_BYTES);
      if (codePoint >= CODE_POINTS) {
        throw fieldError('invalid_input', 'bytes', `has a value above U+10FFFF at character ${place}.`);
      }
      if (codePoint <= 0xffff) units.push(codePoint);
      else units.push(0xd7c0 + (codePoint >> 10), 0xdc00 + (codePoint & 0x3ff));
    }
    left -= size;
    if (units.length >= CHUNK_UNITS) {
      text += String.fromCharCode(...units);
      units = [];
    }
  }
  return text + String.fromCharCode(...units);
}

/** Checks, before they are decoded, that a text of `length` characters can fill exactly `tokens` tokens. */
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

/** The lengths that reach the last token that is not only padding, and stay within the tokens. */
function wordLengths(tokenCharacters: number, bytes: Uint8Array): { least: number; most: number } {
  const tokens = tokensFor(bytes.length / CHARACTER_BYTES, tokenCharacters);
  const filled = tokensFor(unpaddedPlaces(bytes), tokenCharacters);
  let least = 0;
  let most = 0;
  for (let token = 0; token < tokens; token++) {
    if (token === filled - 1) least = most + 1;
    most += tokenLength(bytes, token * tokenCharacters, tokenCharacters, 'words');
  }
  return { least, most };
}

/** Whether reading the tokens as fixed ones would put the padding of words into the text. */
function needsAlign(tokenCharacters: number, bytes: Uint8Array, length: number | undefined): boolean {
  const places = unpaddedPlaces(bytes);
  if (length !== undefined && length >= places) return false; // only the length of fixed tokens is so long
  if (!isPaddedAfterWords(tokenCharacters, bytes, places)) return false;
  if (length === undefined) return true;
  const { least, most } = wordLengths(tokenCharacters, bytes);
  return length >= least && length <= most;
}

/** Whether some token has padding after a separator, and none has anything else there. */
function isPaddedAfterWords(tokenCharacters: number, bytes: Uint8Array, places: number): boolean {
  let ended = false;
  let padded = false;
  for (let place = 0; place < places; place++) {
    const codePoint = readCodePoint(bytes, place);
    if (place % tokenCharacters === 0) ended = false;
    if (ended && codePoint !== 0) return false;
    padded ||= ended;
    ended ||= isSeparator(codePoint);
  }
  return padded;
}

function unpaddedPlaces(bytes: Uint8Array): number {
  return Math.ceil((bytes.findLastIndex((byte) => byte !== 0) + 1) / CHARACTER_BYTES);
}

function isTokenized(value: unknown): value is Tokenized {
  return isObject(value) && 'bytes' in value;
}
