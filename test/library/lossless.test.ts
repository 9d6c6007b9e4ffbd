// The shipped weights, on the tokens that random sampling never meets.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sampleText } from '../../bench/udhr.js';
import { withEngine } from '../../engines/open-engine.js';
import { extremeTokens } from '../../training/evaluation/extremes.js';
import { Tokun } from '../../index.js';
import { loadWeights } from '../../model/weights-file.js';
import { DTYPES } from '../../pipeline/dtypes.js';
import { detokenize } from '../../pipeline/detokenize.js';
import { HARD_TOKENS } from '../support/texts.js';

let v1, v2, hard;
beforeAll(async () => {
  [v1, v2] = [await Tokun.load({ weights: 'tokun-16x4-v1' }), await Tokun.load()];
  const weights = await loadWeights();
  const extremes = await withEngine('native', weights, {}, (engine) => extremeTokens(engine, weights.config));
  const tokensOf = ({ bytes }) =>
    Array.from({ length: bytes.length / 64 }, (_, i) => detokenize(bytes.subarray(64 * i, 64 * i + 64), 16));
  hard = [...HARD_TOKENS, ...extremes.flatMap(tokensOf)];
});
afterAll(() => Promise.all([v1.dispose(), v2.dispose()]));

async function countWrong(encoder, decoder, texts, dtype) {
  const decoded = await decoder.decodePacked(await encoder.embedPacked(texts, { dtype }));
  return decoded.filter((text, i) => text !== texts[i]).length;
}

test.each(DTYPES)('v2 gives back in %s the tokens that break v1', async (dtype) => {
  expect(await countWrong(v1, v1, hard, dtype)).toBeGreaterThan(100);
  expect(await countWrong(v2, v2, hard, dtype)).toBe(0);
});

test("v2 has v1's embedding space, and each reads the other's embeddings", async () => {
  const texts = [sampleText(20_000)];
  const [[old], [fresh]] = [await v1.embed(texts), await v2.embed(texts)];
  const squares = old.embeddings.reduce((sum, value, i) => sum + (value - fresh.embeddings[i]) ** 2, 0);
  expect(Math.sqrt(squares / old.embeddings.length)).toBeLessThan(0.05);
  for (const dtype of DTYPES) {
    expect([await countWrong(v1, v2, texts, dtype), await countWrong(v2, v1, texts, dtype)]).toEqual([0, 0]);
  }
});
