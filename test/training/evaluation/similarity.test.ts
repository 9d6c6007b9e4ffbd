import { expect, test } from 'vitest';
import { configSchema } from '../../../model/config.js';
import { withEngine } from '../../../engines/open-engine.js';
import { uniformTokens } from '../../../training/evaluation/samples.js';
import { measureSimilarity } from '../../../training/evaluation/similarity.js';
import { loadWeights } from '../../../model/weights-file.js';
import { Random } from '../../../model/random.js';
import { tokenizeBy } from '../../../pipeline/text.js';

const config = configSchema.parse({ groups: [4, 4] });
/** One dim for each position and ASCII character from 64 up, so a cosine is the share of characters in common. */
const exact = {
  batchTokens: 64,
  async encode(bytes) {
    const embeddings = new Float32Array((bytes.length / 16) * 256);
    for (let i = 0; i < bytes.length / 4; i++) embeddings[i * 64 + (bytes[4 * i + 3] % 64)] = 1;
    return embeddings;
  },
};
const measure = (...texts) =>
  measureSimilarity(
    exact,
    config,
    texts.map((text) => tokenizeBy(4, text)),
  );

test('pairs share exactly n characters, even in a text of only one', async () => {
  expect((await measure('ababab', '', 'z')).shared).toEqual([0, 0.25, 0.5, 0.75, 1]);
});

test('a shift reads on through the text, and never into its padding', async () => {
  expect((await measure('ababab')).shifted).toEqual([1, 0, 1, 0, 1]);
});

test('an empty text has no cosines', async () => {
  expect(await measure('')).toBeUndefined();
});

test("the shipped weights' cosine is the share of characters in common, and no shift keeps any", async () => {
  const weights = await loadWeights();
  const { shared, shifted } = await withEngine('native', weights, {}, (engine) =>
    measureSimilarity(engine, weights.config, [{ bytes: uniformTokens(1000, 16, new Random(1)) }]),
  );
  shared.forEach((cosine, n) => expect(cosine).toBeCloseTo(n / 16, 1.5));
  shifted.slice(1).forEach((cosine) => expect(cosine).toBeCloseTo(0, 1.5));
});
