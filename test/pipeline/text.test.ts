import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkLength, detokenize } from '../../pipeline/detokenize.js';
import { countCharacters, SPECIAL_TOKENS, tokenize } from '../../pipeline/text.js';
import { anyString, AWKWARD } from '../support/texts.js';

const again = (text) => {
  const { bytes, length } = tokenize(text);
  return detokenize(bytes, length);
};

test('any JavaScript string comes back equal', () => {
  fc.assert(
    fc.property(anyString, (text) => again(text) === text && countCharacters(text) === [...text].length),
  );
});

test.each(AWKWARD)('%j comes back equal', (text) => expect(again(text)).toBe(text));

test('a text of a million characters comes back equal', () => {
  const text = 'é🙂'.repeat(500_000);
  expect(again(text) === text).toBe(true);
});

test('bytes are UTF-32-BE, padded with zeros to whole tokens', () => {
  expect(tokenize('Une unité lexicale')).toMatchObject({ length: 18, tokens: 2 });
  expect([...tokenize('a🙂').bytes]).toEqual([0, 0, 0, 0x61, 0, 1, 0xf6, 0x42, ...Array(56).fill(0)]);
  expect([0, 1, 16, 17].map((length) => tokenize('x'.repeat(length)).tokens)).toEqual([0, 1, 1, 2]);
});

test('tokenize can be passed to map, and takes only strings', () => {
  expect(['ab', 'cd', 'ef'].map(tokenize).map(({ bytes }) => bytes.length)).toEqual([64, 64, 64]);
  expect(() => tokenize(5)).toThrow('text must be a string');
});

test('without a length, only trailing NULs are dropped', () => {
  expect(detokenize(tokenize('a\0b\0').bytes)).toBe('a\0b');
  expect(detokenize(tokenize('\u0100').bytes)).toBe('\u0100');
  expect(detokenize(tokenize('\u{10000}').bytes)).toBe('\u{10000}');
});

test('bytes that are no text are refused', () => {
  expect(() => detokenize(new Uint8Array(5))).toThrow('multiple of 4');
  expect(() => detokenize(Uint8Array.of(0, 17, 0, 0))).toThrow('above U+10FFFF');
  expect(() => detokenize(Uint8Array.of(255, 0, 0, 0))).toThrow('above U+10FFFF');
  expect(() => detokenize(new Uint8Array(8), 3)).toThrow('from 0 to 2');
});

test('a length must end in the last token', () => {
  for (const length of [17, 32]) expect(() => checkLength(length, 2, 16, 'length')).not.toThrow();
  for (const length of [16, 33, 17.5]) {
    expect(() => checkLength(length, 2, 16, 'length')).toThrow('from 17 to 32');
  }
  expect(() => checkLength(-1, 0, 16, 'length')).toThrow('must be 0');
});

test('special tokens are control characters', () => {
  expect(SPECIAL_TOKENS).toEqual({
    pad: '\0',
    bos: '\x02',
    eos: '\x03',
    cls: '\x11',
    unk: '\x1a',
    sep: '\x1d',
  });
});
