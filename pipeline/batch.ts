// Texts as one rectangle of bytes, which is what a model trains on.
import { alignField, ALIGNMENTS, fitText, type Align, type AlignOptions } from './align.js';
import { checkBoolean, checkChoice, checkOptions, checkTexts, checkWholeNumber } from './arguments.js';
import { fieldError } from './errors.js';
import { CHARACTER_BYTES, measureText, SPECIAL_TOKENS, TOKEN_CHARACTERS, writeText } from './text.js';

export interface BatchOptions extends AlignOptions {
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
  /** Present if the tokens were cut at words. */
  align?: 'words';
}

export const BATCH_OPTIONS = ['maxTokens', 'padding', 'bos', 'eos', 'truncate', 'align'];
const MAX_BYTES = 2 ** 31;

/** Pads texts to one size. `tokenCharacters` is the model's, by default the shipped one's 16. */
export function tokenizeBatch(
  texts: readonly string[],
  options: BatchOptions & { tokenCharacters?: number } = {},
): TokenizedBatch {
  checkTexts(texts);
  checkOptions(options, [...BATCH_OPTIONS, 'tokenCharacters']);
  const { tokenCharacters = TOKEN_CHARACTERS, ...settings } = options;
  checkSettings(settings);
  checkWholeNumber(tokenCharacters, 'tokenCharacters', 1);
  return fillBatch(planBatch(texts, tokenCharacters, settings, (i) => `texts[${i}]`));
}

function checkSettings(settings: BatchOptions): void {
  if (settings.maxTokens !== undefined) checkWholeNumber(settings.maxTokens, 'maxTokens', 1);
  checkChoice(settings.padding, 'padding', ['max', 'longest']);
  for (const name of ['bos', 'eos', 'truncate'] as const) {
    if (settings[name] !== undefined) checkBoolean(settings[name], name);
  }
  checkChoice(settings.align, 'align', ALIGNMENTS);
}

/** Makes the batch that was planned. */
export function fillBatch({ tokens, rows, tokenCharacters, align }: BatchPlan): TokenizedBatch {
  const rowBytes = tokens * tokenCharacters * CHARACTER_BYTES;
  if (rows.length * rowBytes > MAX_BYTES) {
    throw fieldError('too_many_tokens', 'texts', `would take over 2 GiB, padded to ${tokens} tokens each.`);
  }

  const bytes = new Uint8Array(rows.length * rowBytes);
  const mask = new Uint8Array(rows.length * tokens);
  const view = new DataView(bytes.buffer);
  rows.forEach((row, i) => {
    writeText(view, i * tokens * tokenCharacters, row.text, tokenCharacters, align);
    mask.fill(1, i * tokens, i * tokens + row.tokens);
  });
  return {
    tokens,
    bytes,
    mask,
    lengths: rows.map((row) => row.length),
    truncated: rows.map((row) => row.truncated),
    ...alignField(align),
  };
}

/** One text of a batch, truncated and with its markers. */
interface Row {
  text: string;
  length: number;
  tokens: number;
  truncated: boolean;
}

interface BatchPlan {
  tokens: number;
  rows: Row[];
  tokenCharacters: number;
  align: Align;
}

/** A batch's rows and their common size, without making it. `nameOf` names a text in errors. */
export function planBatch(
  texts: readonly string[],
  tokenCharacters: number,
  { maxTokens, padding, bos = false, eos = false, truncate = false, align = 'fixed' }: BatchOptions,
  nameOf: (index: number) => string,
): BatchPlan {
  if (maxTokens === undefined && (truncate || padding === 'max')) {
    const needer = truncate ? 'truncate' : 'padding to max';
    throw fieldError('invalid_input', 'maxTokens', `is missing: ${needer} needs it.`);
  }
  const room = (maxTokens ?? Infinity) * tokenCharacters;
  const start = bos ? SPECIAL_TOKENS.bos : '';
  const end = eos ? SPECIAL_TOKENS.eos : '';
  if ((start + end).length > room) {
    throw fieldError('invalid_input', 'maxTokens', 'leaves no room for both bos and eos.');
  }

  const rowOf = (text: string, truncated: boolean): Row => ({
    text,
    truncated,
    ...measureText(text, tokenCharacters, align),
  });
  const rows = texts.map((text, i) => {
    const whole = rowOf(start + text + end, false);
    if (whole.tokens <= (maxTokens ?? Infinity)) return whole;
    if (truncate) {
      const { units } = fitText(whole.text, room - end.length, tokenCharacters, align);
      return rowOf(whole.text.slice(0, units) + end, true);
    }
    const needed = `${whole.tokens} tokens${bos || eos ? ' with its markers' : ''}`;
    const problem = `needs ${needed}, but maxTokens is ${maxTokens}. Raise it, split the text, or set truncate.`;
    throw fieldError('invalid_length', nameOf(i), problem);
  });
  const longest = rows.reduce((largest, { tokens }) => Math.max(largest, tokens), 0);
  return { tokens: padding === 'longest' ? longest : (maxTokens ?? longest), rows, tokenCharacters, align };
}
