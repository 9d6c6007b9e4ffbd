import { createHash } from 'node:crypto';
import { concatenate } from '../pipeline/arrays.js';
import { Random } from '../model/random.js';
import { RECIPES, type Recipe } from './recipe.js';
import type { Sampler } from './evaluation/samples.js';
import { splitTexts, spreadTokens, textTokens } from './text-samples.js';

const VALIDATION_TOKENS = 1024;

/** What a run learns from, and what it is measured on. */
export interface Dataset {
  draw: Sampler;
  validation: Uint8Array;
  /** A hash of the texts, if there are any. */
  textHash?: string;
}

/** Random Unicode, or the texts or, given both texts and `planes`, half of each. */
export function makeDataset(
  { init, planes, seed }: Recipe,
  tokenCharacters: number,
  texts: string[],
): Dataset {
  const unicode: Sampler = (...args) => RECIPES[init].draw(...args, planes);
  if (texts.length === 0) {
    // A generator of its own, so that validation leaves the training's numbers alone.
    return { draw: unicode, validation: unicode(VALIDATION_TOKENS, tokenCharacters, new Random(-1 - seed)) };
  }
  const { training, heldOut } = splitTexts(texts, tokenCharacters);
  return {
    draw: planes === undefined ? textTokens(training) : halves(textTokens(training), unicode),
    validation: spreadTokens(heldOut, tokenCharacters, VALIDATION_TOKENS),
    textHash: createHash('sha256').update(training).update(heldOut).digest('hex').slice(0, 16),
  };
}

function halves(first: Sampler, second: Sampler): Sampler {
  return (tokens, ...rest) =>
    concatenate([first(Math.ceil(tokens / 2), ...rest), second(Math.floor(tokens / 2), ...rest)], Uint8Array);
}
