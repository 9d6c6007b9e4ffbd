import { TokunError } from '../../pipeline/errors.js';
import { explainJson } from '../../io/json-error.js';

/** A few megabytes of `[{},{},...` parse into gigabytes, so JSON is measured before it is parsed. */
export interface JsonBudget {
  /** Lists, objects and strings, keys included. */
  structures: number;
  commas: number;
  exceeded(): TokunError;
}

const [QUOTE, BACKSLASH, COMMA, BRACKET, BRACE] = Buffer.from('"\\,[{');

/** Parses JSON, after a byte-order mark if there is one. `subject` names it in errors. */
export function parseJson(text: string, subject: string, budget?: JsonBudget): unknown {
  if (budget && text.length > budget.structures && !fits(text, budget)) throw budget.exceeded();
  try {
    return JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
  } catch (error) {
    throw new TokunError('invalid_json', `${subject} is not valid JSON: ${explainJson(text, error)}.`);
  }
}

function fits(text: string, { structures, commas }: JsonBudget): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === COMMA) commas--;
    else if (code === BRACKET || code === BRACE) structures--;
    else if (code === QUOTE) {
      structures--;
      at = endOfString(text, at);
    }
  }
  return structures >= 0 && commas >= 0;
}

/** The quote that closes the string which opens at `start`, or else the end of the text. */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(end - backslashes - 1) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}
