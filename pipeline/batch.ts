// Texts as one rectangle of bytes, which is what a model trains on.
import { z } from 'zod';
import { fieldError } from './errors.js';
import { CHARACTER_BYTES, countCharacters, countTokens, SPECIAL_TOKENS, writeCodePoint } from './text.js';
import { textsArgument, validate } from './validate.js';

export interface BatchOptions {
  /** The most tokens for one text, `bos` and `eos` included. A longer text is an error, unless `truncate`. */
  maxTokens?: number;
  /** Pads every text to `maxTokens`, or to the longest. Default: `max` with `maxTokens`, else `longest`. */
  padding?: 'max' | 'longest';
  /** Puts the character U+0002 before each text. */
  bos?: boolean;
  /** Puts the character U+0003 after each text, even a truncated one. */
  eos?: boolean;
  /** Drops the end of a text that is over `maxTokens`. */
  truncate?: boolean;
}

export interface TokenizedBatch {
  /** Tokens in each row, padding included. */
  tokens: number;
  /** `[texts, tokens * 64]`, row-major: UTF-32-BE, padded with U+0000. */
  bytes: Uint8Array;
  /** `[texts, tokens]`, row-major: 0 for a token that is only padding, else 1. */
  mask: Uint8Array;
  /** Code points in each row before its padding, `bos` and `eos` included. */
  lengths: number[];
  truncated: boolean[];
}

export const batchOptions = z.strictObject({
  maxTokens: z.int().min(1).optional(),
  padding: z.enum(['max', 'longest']).optional(),
  bos: z.boolean().optional(),
  eos: z.boolean().optional(),
  truncate: z.boolean().optional(),
});

const allOptions = batchOptions.extend({ tokenCharacters: z.int().min(1).default(16) });
const MAX_BYTES = 2 ** 31;

/** Pads texts to one size. `tokenCharacters` is the model's, by default the shipped one's 16. */
export function tokenizeBatch(
  texts: readonly string[],
  options: BatchOptions & { tokenCharacters?: number } = {},
): TokenizedBatch {
  validate(textsArgument, { texts }, 'texts');
  const { tokenCharacters, ...settings } = validate(allOptions, options, 'options');
  const { tokens, lengths, truncated } = measureBatch(texts, tokenCharacters, settings, (i) => `texts[${i}]`);
  const rowBytes = tokens * tokenCharacters * CHARACTER_BYTES;
  if (texts.length * rowBytes > MAX_BYTES) {
    throw fieldError('too_many_tokens', 'texts', `would take over 2 GiB, padded to ${tokens} tokens each.`);
  }

  const bytes = new Uint8Array(texts.length * rowBytes);
  const mask = new Uint8Array(texts.length * tokens);
  texts.forEach((text, i) => {
    writeRow(bytes.subarray(i * rowBytes), text, lengths[i], settings);
    mask.fill(1, i * tokens, i * tokens + countTokens(lengths[i], tokenCharacters));
  });
  return { tokens, bytes, mask, lengths, truncated };
}

/** A batch's size, without making it. `nameOf` names a text in errors. */
export function measureBatch(
  texts: readonly string[],
  tokenCharacters: number,
  { maxTokens, padding, bos = false, eos = false, truncate = false }: BatchOptions,
  nameOf: (index: number) => string,
): Omit<TokenizedBatch, 'bytes' | 'mask'> {
  if (maxTokens === undefined && (truncate || padding === 'max')) {
    const needer = truncate ? 'truncate' : 'padding to max';
    throw fieldError('invalid_input', 'maxTokens', `is missing: ${needer} needs it.`);
  }
  const room = (maxTokens ?? Infinity) * tokenCharacters;
  const markers = Number(bos) + Number(eos);
  if (markers > room) throw fieldError('invalid_input', 'maxTokens', 'leaves no room for both bos and eos.');

  const wanted = texts.map((text) => countCharacters(text) + markers);
  const truncated = wanted.map((length) => length > room);
  const over = truncated.indexOf(true);
  if (over >= 0 && !truncate) {
    const needed = `${countTokens(wanted[over], tokenCharacters)} tokens${markers > 0 ? ' with its markers' : ''}`;
    const problem = `needs ${needed}, but maxTokens is ${maxTokens}. Raise it, split the text, or set truncate.`;
    throw fieldError('invalid_length', nameOf(over), problem);
  }
  const lengths = wanted.map((length) => Math.min(length, room));
  const longest = lengths.reduce((most, length) => Math.max(most, countTokens(length, tokenCharacters)), 0);
  return { tokens: padding === 'longest' ? longest : (maxTokens ?? longest), lengths, truncated };
}

function writeRow(row: Uint8Array, text: string, length: number, { bos, eos }: BatchOptions): void {
  const end = eos ? length - 1 : length;
  if (bos) writeCodePoint(row, 0, SPECIAL_TOKENS.bos.charCodeAt(0));
  for (let at = 0, index = bos ? 1 : 0; index < end; index++) {
    const codePoint = text.codePointAt(at)!;
    writeCodePoint(row, index, codePoint);
    at += codePoint > 0xffff ? 2 : 1;
  }
  if (eos) writeCodePoint(row, end, SPECIAL_TOKENS.eos.charCodeAt(0));
}
