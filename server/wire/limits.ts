// The size of one request.
import type { Align } from '../../pipeline/align.js';
import { DIM } from '../../pipeline/embeddings.js';
import { TokunError } from '../../pipeline/errors.js';
import { measureText } from '../../pipeline/text.js';
import type { JsonBudget } from './json.js';

export interface RequestLimits {
  maxTokens: number;
  maxInputs: number;
}

/** /v1/embeddings keeps only one vector of each text, so it takes more tokens than the other routes. */
export function embeddingsLimits({ maxTokens, maxInputs }: RequestLimits): RequestLimits {
  return { maxTokens: 8 * maxTokens, maxInputs };
}

/** Room for options and white space. */
const SLACK = 65_536;

/** The largest body of texts within the limits: JSON may spell a character as `\ud83d\ude00`. */
export function textBodyBytes({ maxTokens, maxInputs }: RequestLimits, tokenCharacters: number): number {
  return maxTokens * tokenCharacters * 12 + maxInputs * 16 + SLACK;
}

/** The largest embed reply, even after a client has printed it again with 17 digits, or indented it. */
export function decodeBodyBytes({ maxTokens, maxInputs }: RequestLimits): number {
  return maxTokens * DIM * 26 + maxInputs * 256 + SLACK;
}

export function bodyTooLarge(subject: string, bytes: number, { maxTokens }: RequestLimits): TokunError {
  return new TokunError(
    'body_too_large',
    `${subject} is over the limit of ${bytes} bytes, which follows from the limit of ${maxTokens} tokens. Split it, or raise --max-tokens.`,
  );
}

export function textJsonBudget({ maxInputs }: RequestLimits): JsonBudget {
  return {
    structures: 4 * maxInputs + 4096,
    commas: Infinity,
    exceeded: () =>
      new TokunError(
        'too_many_inputs',
        `The JSON holds far more items than the limit of ${maxInputs} inputs. Split it, or raise --max-inputs.`,
      ),
  };
}

export function decodeJsonBudget({ maxTokens, maxInputs }: RequestLimits): JsonBudget {
  const structures = maxTokens + 16 * maxInputs + 4096;
  return {
    structures,
    commas: maxTokens * DIM + structures,
    exceeded: () =>
      new TokunError(
        'too_many_tokens',
        `The JSON holds more values than fit the limits of ${maxTokens} tokens and ${maxInputs} inputs. Split it, or raise --max-tokens or --max-inputs.`,
      ),
  };
}

export function checkInputCount(inputs: number, { maxInputs }: RequestLimits, param: string): void {
  if (inputs <= maxInputs) return;
  throw new TokunError(
    'too_many_inputs',
    `${param} has ${inputs} items, over the limit of ${maxInputs} inputs. Split it, or raise --max-inputs.`,
    param,
  );
}

export function checkTokenCount(
  tokens: number,
  { maxTokens }: RequestLimits,
  param: string,
  unit = 'tokens',
): void {
  if (tokens <= maxTokens) return;
  throw new TokunError(
    'too_many_tokens',
    `${param} has ${tokens} ${unit}, over the limit of ${maxTokens} tokens. Split it, or raise --max-tokens.`,
    param,
  );
}

/** Checks texts against the limits, and returns their tokens. */
export function measureTexts(
  texts: string[],
  tokenCharacters: number,
  limits: RequestLimits,
  param: string,
  align?: Align,
): number {
  checkInputCount(texts.length, limits, param);
  const tokens = texts.reduce((sum, text) => sum + measureText(text, tokenCharacters, align).tokens, 0);
  checkTokenCount(tokens, limits, param);
  return tokens;
}
