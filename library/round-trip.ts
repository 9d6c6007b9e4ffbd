import { allocate } from '../io/bytes.js';
import { Random } from '../model/random.js';
import { alignField } from '../pipeline/align.js';
import { detokenizeBy } from '../pipeline/detokenize.js';
import { DIM } from '../pipeline/dtypes.js';
import { Score } from '../pipeline/score.js';
import { tokenizeBy } from '../pipeline/text.js';
import type { Batcher } from './batcher.js';
import type { CountedTexts } from './cursors.js';
import { addNoise } from './noise.js';
import type { ModelInfo, RoundTripReport } from './types.js';

export async function roundTrip(
  batcher: Batcher,
  { model, tokenCharacters }: ModelInfo,
  counted: CountedTexts,
  { noise, seed, signal }: { noise: number; seed: number; signal?: AbortSignal },
): Promise<RoundTripReport> {
  const { texts, counts, align } = counted;
  const embeddings = counts.map((tokens) => allocate('float32', tokens * DIM));
  await batcher.embed(counted, embeddings, signal);
  if (noise > 0) await addNoise(embeddings, noise, new Random(seed), signal);
  const bytes = await batcher.decode(embeddings, signal);

  const total = new Score(tokenCharacters, align);
  let start = 0;
  const data = texts.map((original, index) => {
    const { bytes: sent, length } = tokenizeBy(tokenCharacters, original, align);
    const decoded = bytes.subarray(start, start + sent.length);
    start += sent.length;
    const score = new Score(tokenCharacters, align).update(sent, decoded, length);
    total.add(score);
    // Cut where the text was, so that its characters line up with those that were scored.
    const text = detokenizeBy(tokenCharacters, decoded, length, align, sent);
    return { index, text, lossless: score.lossless, accuracy: score.accuracy };
  });
  return { model, ...alignField(align), lossless: total.lossless, accuracy: total.accuracy, data };
}
