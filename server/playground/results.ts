// Asks the server about a text, and draws what it says.
import type { Align, TokunClient } from '../../client/index.js';
import { countCharacters, offsetsBy } from '../../pipeline/text.js';
import { alignCharacters, byId, markedText, tokenCard, type Token } from './view.js';

/** Longer texts are decoded and scored whole, but only this many tokens are drawn. */
const MAX_CARDS = 32;
/** Fixed, so that the slider scales one pattern of noise, and the curl command gives what the page shows. */
export const SEED = 1;

export interface Question {
  text: string;
  align: Align;
  noise: number;
}

/** Moving the slider does not change the tokens. */
let drawn: { key: string; tokens: Token[] } | undefined;

export async function showResults(
  client: TokunClient,
  { text, align, noise }: Question,
  signal: AbortSignal,
): Promise<void> {
  const { model, backend, device, tokenCharacters: width } = await client.info();
  const starts = offsetsBy(width, text, align);
  const shownText = text.slice(0, starts.at(MAX_CARDS));
  const key = JSON.stringify([model, align, shownText]);
  const [report, tokens] = await Promise.all([
    client.roundTrip([text], { align, noise, seed: SEED }),
    drawn?.key === key ? drawn.tokens : fetchTokens(client, shownText, align),
  ]);
  signal.throwIfAborted();
  drawn = { key, tokens };

  const original = Array.from(text);
  const decoded = alignCharacters(report.data[0].text, original);
  byId('decoded').replaceChildren(markedText(decoded, original));
  for (const unit of ['byte', 'character', 'token'] as const) {
    // Rounded down, so that only a perfect score reads 100%.
    byId(`accuracy-${unit}`).textContent = `${Math.floor(report.accuracy[unit] * 1000 + 1e-9) / 10}%`;
  }

  let first = 0;
  const cards = tokens.map((token, i) => {
    const end = first + countCharacters(text.slice(starts[i], starts.at(i + 1)));
    const card = tokenCard(token, i, original.slice(first, end), decoded.slice(first, end));
    first = end;
    return card;
  });
  byId('tokens').replaceChildren(...cards);

  const wrong = original.filter((character, i) => character !== decoded[i]).length;
  const verdict = wrong === 0 ? 'decoded exactly' : `${wrong} decoded wrong`;
  const hidden = starts.length > cards.length ? ` The first ${cards.length} are shown.` : '';
  byId('summary').textContent =
    `${plural(original.length, 'character')} in ${plural(starts.length, 'token')}, ${verdict}.${hidden}`;
  byId('model').textContent = `${model} on the ${backend} engine: ${device}`;
  byId('tagline').textContent =
    width === 1
      ? 'Every character becomes one embedding, and decodes back exactly.'
      : `Every ${width} characters become one embedding, and decode back exactly.`;
}

async function fetchTokens(client: TokunClient, text: string, align: Align): Promise<Token[]> {
  const [[{ bytes, tokens }], [{ embeddings }]] = await Promise.all([
    client.tokenize([text], { align }),
    client.embed([text], { align }),
  ]);
  const rowOf = (values: Uint8Array | Float32Array, row: number): number[] => {
    const width = values.length / tokens;
    return Array.from(values.subarray(row * width, (row + 1) * width));
  };
  return Array.from({ length: tokens }, (_, i) => ({
    bytes: rowOf(bytes, i),
    embedding: rowOf(embeddings, i),
  }));
}

function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
