import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { Tokun } from '../../index.js';
import * as core from '../../pipeline/core.js';
import { anyAlign, anyDtype, hardText } from '../support/hard-text.js';
import { largestDifference } from '../support/weights.js';

const tokun = await Tokun.load({ backend: 'native' });
afterAll(() => tokun.dispose());

test("it is the default model, and it and the native engine decode each other's embeddings", async () => {
  expect([core.MODEL, core.INT8_SCALE]).toEqual([tokun.info.model, tokun.info.int8Scale]);
  await fc.assert(
    fc.asyncProperty(hardText, anyAlign, anyDtype, async (text, align, dtype) => {
      const document = core.embed(text, { align, dtype });
      const { embeddings, tokens } = tokun.embedSync([text], { align, dtype });
      expect(document.tokens).toBe(tokens);
      if (dtype === 'float32' && text) {
        expect(largestDifference(document.embeddings, embeddings)).toBeLessThan(1e-5);
      }
      expect(core.decode(document)).toBe(text);
      expect(core.decode({ ...document, embeddings })).toBe(text);
      expect(await tokun.decode([document])).toEqual([text]);
    }),
  );
});

test('every value of every byte comes back from int8, at every position', () => {
  const characters = Array.from({ length: 256 }, (_, value) =>
    String.fromCodePoint((value % 17) * 0x10000 + value * 0x101),
  );
  const text = characters.map((character) => character.repeat(16)).join('');
  expect(core.decode(core.embed(text, { dtype: 'int8' }))).toBe(text);
});

test('countTokens and offsets agree with tokenize', () => {
  fc.assert(
    fc.property(hardText, anyAlign, (text, align) => {
      const tokenized = core.tokenize(text, { align });
      const starts = core.offsets(text, { align });
      expect([core.countTokens(text, { align }), starts.length]).toEqual([
        tokenized.tokens,
        tokenized.tokens,
      ]);
      const pieces = starts.map(
        (start, i) => core.tokenize(text.slice(start, starts[i + 1]), { align }).bytes,
      );
      expect(Buffer.concat(pieces).equals(tokenized.bytes)).toBe(true);
      expect(core.detokenize(tokenized)).toBe(text);
    }),
  );
  expect(core.offsets('🙂 to be', { align: 'words' })).toEqual([0, 3, 6]);
});

test('accuracy counts what embeddings give back', () => {
  const text = 'abcdefghijklmnop'.repeat(2);
  expect(core.accuracy(text, core.embed(text))).toEqual({ byte: 1, character: 1, token: 1 });
  expect(core.accuracy(text, core.embed(`X${text.slice(1)}`))).toEqual({
    byte: 127 / 128,
    character: 31 / 32,
    token: 0.5,
  });
});

const words = core.tokenize('to be', { align: 'words' });
const row = core.embed('a').embeddings;
test.each([
  ['text', () => core.embed(1)],
  ['dtype', () => core.embed('a', { dtype: 'int4' })],
  ['aling', () => core.countTokens('a', { aling: 'words' })],
  ['document', () => core.decode(null)],
  ['document.embeddings', () => core.decode({ embeddings: [...row] })],
  ['document.embeddings', () => core.decode({ embeddings: row.subarray(1) })],
  ['document.embeddings[0][3]', () => core.decode({ embeddings: row.with(3, NaN) })],
  ['document.length', () => core.decode({ embeddings: row, length: 17 })],
  [
    'document.length',
    () => core.decode({ ...core.embed('to be or not to be', { align: 'words' }), length: 6 }),
  ],
  ['document.model', () => core.decode({ embeddings: row, model: 'tokun-4x4-12345678' })],
  ['align', () => core.detokenize(words.bytes, words.length)],
])('a bad %s is a TokunError that names it', (param, call) => {
  expect(call).toThrow(expect.objectContaining({ name: 'TokunError', param }));
});
