import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tokenizeBatch } from '../../pipeline/batch.js';
import { detokenize } from '../../pipeline/detokenize.js';
import { anyString } from '../support/texts.js';

test('texts are padded to the longest, or to maxTokens', () => {
  const texts = ['Une unité lexicale', '\0', ''];
  expect(tokenizeBatch(texts)).toMatchObject({
    tokens: 2,
    lengths: [18, 1, 0],
    mask: Uint8Array.of(1, 1, 1, 0, 0, 0),
    truncated: [false, false, false],
  });
  expect(tokenizeBatch(texts, { maxTokens: 5 }).bytes).toHaveLength(3 * 5 * 64);
  expect(tokenizeBatch(texts, { maxTokens: 5, padding: 'longest' }).tokens).toBe(2);
  expect(tokenizeBatch([])).toMatchObject({ tokens: 0, lengths: [] });
});

test('each row holds bos, as much of its text as fits, eos and then only padding', () => {
  const settings = fc.record({
    bos: fc.boolean(),
    eos: fc.boolean(),
    maxTokens: fc.integer({ min: 2, max: 6 }),
    tokenCharacters: fc.constantFrom(1, 4, 16),
  });
  const property = fc.property(fc.array(anyString, { maxLength: 4 }), settings, (texts, options) => {
    const { bytes, mask, lengths, truncated } = tokenizeBatch(texts, { ...options, truncate: true });
    const { bos, eos, maxTokens, tokenCharacters } = options;
    const width = maxTokens * tokenCharacters;
    texts.forEach((text, i) => {
      const kept = [...text].slice(0, width - bos - eos).join('');
      const row = `${bos ? '\x02' : ''}${kept}${eos ? '\x03' : ''}`;
      expect([lengths[i], truncated[i]]).toEqual([[...row].length, kept !== text]);
      expect(detokenize(bytes.subarray(i * width * 4), width)).toBe(row + '\0'.repeat(width - lengths[i]));
      expect([...mask.subarray(i * maxTokens, (i + 1) * maxTokens)]).toEqual(
        Array.from({ length: maxTokens }, (_, token) => Number(token * tokenCharacters < lengths[i])),
      );
    });
  });
  fc.assert(property);
});

test.each([
  [
    { maxTokens: 1, eos: true },
    'invalid_length',
    'texts[1] needs 2 tokens with its markers, but maxTokens is 1',
  ],
  [{ truncate: true }, 'invalid_input', 'maxTokens is missing: truncate needs it'],
  [{ padding: 'max' }, 'invalid_input', 'maxTokens is missing'],
  [{ maxTokens: 0 }, 'invalid_input', 'maxTokens must be at least 1'],
  [{ maxLength: 4 }, 'invalid_input', 'maxLength is not known here'],
  [{ maxTokens: 1, bos: true, eos: true, tokenCharacters: 1 }, 'invalid_input', 'no room for both'],
  [{ maxTokens: 2 ** 40 }, 'too_many_tokens', 'over 2 GiB'],
])('%j is a clear error', (options, code, message) => {
  expect(() => tokenizeBatch(['a', 'x'.repeat(16)], options)).toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(message) }),
  );
});
