// Cutting inputs short, when a request asks for it.
import type { Align } from '../../pipeline/align.js';
import { countCharacters, endOfTokens, measureText } from '../../pipeline/text.js';
import type { Truncation } from './schemas.js';

export interface Truncated {
  texts: string[];
  /** The code points that each text lost. Missing if no truncation was asked for. */
  dropped?: number[];
}

export function truncateTexts(
  texts: string[],
  asked: Truncation & { truncation_side?: 'left' | 'right' | null },
  {
    maxTokens,
    tokenCharacters,
    align = 'fixed',
  }: { maxTokens: number; tokenCharacters: number; align?: Align },
): Truncated {
  const limit = limitOf(asked, maxTokens);
  if (limit === undefined) return { texts };
  const dropsStart = asked.truncate === 'START' || asked.truncation_side === 'left';
  const kept = texts.map((text) => {
    const { tokens } = measureText(text, tokenCharacters, align);
    if (tokens <= limit) return text;
    if (dropsStart) return text.slice(endOfTokens(text, tokens - limit, tokenCharacters, align));
    return text.slice(0, endOfTokens(text, limit, tokenCharacters, align));
  });
  return { texts: kept, dropped: texts.map((text, i) => countCharacters(text) - countCharacters(kept[i])) };
}

/** What the reply says of one input. */
export function truncationOf(
  dropped: number[] | undefined,
  index: number,
): { truncated?: boolean; dropped?: number } {
  return dropped ? { truncated: dropped[index] > 0, dropped: dropped[index] } : {};
}

function limitOf(
  { truncate, truncate_prompt_tokens: tokens }: Truncation,
  maxTokens: number,
): number | undefined {
  if (tokens === -1) return maxTokens;
  if (tokens) return Math.min(tokens, maxTokens);
  return truncate && truncate !== 'NONE' ? maxTokens : undefined;
}
