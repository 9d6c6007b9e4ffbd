import { fieldError } from './errors.js';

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

export function countTokens(length: number, tokenCharacters: number): number {
  return Math.ceil(length / tokenCharacters);
}

/** Recuts the parts of one text so that all but the last are whole tokens, and none ends inside a character. */
export function* wholeTokens(parts: Iterable<string>, tokenCharacters: number): Iterable<string> {
  let held = '';
  for (const part of parts) {
    const text = held + part;
    let end = text.length;
    // At least one character waits, since it may be the first half of a pair.
    for (let keep = countCharacters(text) % tokenCharacters || tokenCharacters; keep > 0 && end > 0; keep--) {
      end -= (text.codePointAt(end - 2) ?? 0) > 0xffff ? 2 : 1;
    }
    if (end > 0) yield text.slice(0, end);
    held = text.slice(end);
  }
  if (held) yield held;
}

/** Cuts text into the 16-character tokens of the shipped model. */
export function tokenize(text: string): Tokenized {
  if (typeof text !== 'string') throw fieldError('invalid_input', 'text', 'must be a string.');
  return tokenizeBy(16, text);
}

export function tokenizeBy(tokenCharacters: number, text: string): Tokenized {
  const { lengths, tokens, bytes } = tokenizeAll(tokenCharacters, [text]);
  return { length: lengths[0], tokens, bytes };
}

/** The tokens of several texts, end to end. */
export function tokenizeAll(
  tokenCharacters: number,
  texts: readonly string[],
): { lengths: number[]; tokens: number; bytes: Uint8Array } {
  const lengths = texts.map(countCharacters);
  const tokens = lengths.reduce((sum, length) => sum + countTokens(length, tokenCharacters), 0);
  const bytes = new Uint8Array(tokens * tokenCharacters * CHARACTER_BYTES);
  const view = new DataView(bytes.buffer);
  let first = 0;
  texts.forEach((text, i) => {
    writeText(view, first, text);
    first += countTokens(lengths[i], tokenCharacters) * tokenCharacters;
  });
  return { lengths, tokens, bytes };
}

function writeText(bytes: DataView, first: number, text: string): void {
  for (let at = 0, to = first * CHARACTER_BYTES; at < text.length; at++, to += CHARACTER_BYTES) {
    let value = text.charCodeAt(at); // faster than codePointAt
    if (value >> 10 === 0xd800 >> 10 && (value = text.codePointAt(at)!) > 0xffff) at++;
    bytes.setUint32(to, value);
  }
}

/** The text in UTF-32-BE bytes: exactly `length` characters or, without it, all but the trailing padding. */
export function detokenize(bytes: Uint8Array, length?: number): string {
  if (bytes.length % CHARACTER_BYTES !== 0) {
    throw fieldError(
      'invalid_input',
      'bytes',
      `has ${bytes.length} bytes, but UTF-32 needs a multiple of 4.`,
    );
  }
  const available = bytes.length / CHARACTER_BYTES;
  const end = length ?? unpaddedLength(bytes);
  if (!Number.isInteger(end) || end < 0 || end > available) {
    throw fieldError('invalid_length', 'length', `must be a whole number from 0 to ${available}.`);
  }

  let text = '';
  const run: number[] = [];
  for (let index = 0; index < end; index++) {
    const codePoint = readCodePoint(bytes, index);
    if (codePoint >= CODE_POINTS) {
      throw fieldError('invalid_input', 'bytes', `has a value above U+10FFFF at character ${index}.`);
    }
    // Runs stay short because each code point is an argument on the stack.
    if (run.push(codePoint) === 4096) text += String.fromCodePoint(...run.splice(0));
  }
  return text + String.fromCodePoint(...run);
}

/** Checks that a text of `length` characters fills exactly `tokens` tokens. */
export function checkLength(length: number, tokens: number, tokenCharacters: number, param: string): void {
  if (Number.isInteger(length) && length >= 0 && countTokens(length, tokenCharacters) === tokens) return;
  const most = tokens * tokenCharacters;
  const fits = tokens === 0 ? '0' : `a whole number from ${most - tokenCharacters + 1} to ${most}`;
  throw fieldError(
    'invalid_length',
    param,
    `does not fit the embeddings: with ${tokens} ${tokens === 1 ? 'row' : 'rows'} it must be ${fits}, or be left out.`,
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

function unpaddedLength(bytes: Uint8Array): number {
  return Math.ceil((bytes.findLastIndex((byte) => byte !== 0) + 1) / CHARACTER_BYTES);
}
