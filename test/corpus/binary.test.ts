import { readFileSync } from 'node:fs';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { sampleText } from '../../bench/udhr.js';
import { packageFile } from '../../io/package-files.js';
import { Random } from '../../model/random.js';
import { readAs } from '../support/corpus.js';
import { scratchFolder } from '../support/scratch.js';

const path = scratchFolder();
const texts = async (content, options = {}, name = 'a.txt') =>
  (await readAs(path(name), content, options)).texts;
const problem = (part) => [{ problem: expect.stringContaining(part) }];
const random = new Random(1);
const numbers = (Type, value) => Buffer.from(Type.from({ length: 3000 }, (_, i) => value(i)).buffer);
const tokenId = () => Math.floor(50_000 ** (0.25 + random.below(750) / 1000));

test.each([
  ['random bytes', numbers(Uint8Array, () => random.below(256))],
  [
    'the same, after a byte-order mark',
    Buffer.concat([Buffer.of(0xff, 0xfe), numbers(Uint8Array, () => random.below(256))]),
  ],
  ['16-bit token ids', numbers(Uint16Array, tokenId)],
  ['32-bit token ids', numbers(Uint32Array, tokenId)],
  ['a count', numbers(Uint16Array, (i) => i)],
  ['small whole numbers', numbers(Int32Array, (i) => i % 100)],
  ['floats', numbers(Float32Array, Math.sin)],
  ['sound', numbers(Int16Array, (i) => 300 * Math.sin(i / 9))],
  ['zeros', Buffer.alloc(4096)],
  ['WebAssembly', readFileSync(packageFile('engines/wasm/engine.wasm'))],
])('%s is binary, whatever the name', async (_, content) => {
  for (const name of ['a.bin', 'a.txt', 'a.csv', 'a.jsonl']) {
    expect(await texts(content, {}, name)).toEqual([
      { problem: expect.stringMatching(/^starts binary data, not text or records$/) },
    ]);
  }
});

test('a named encoding does not make binary data text, and a known kind is named', async () => {
  const content = Buffer.concat([Buffer.from('SQLite format 3\0'), numbers(Float32Array, Math.cos)]);
  expect(await texts(content, { encoding: 'latin1' })).toEqual(problem('an SQLite database'));
});

test.each(['utf-16le', 'utf-32be'])(
  'text in many scripts, in %s with no mark, is not binary',
  async (encoding) => {
    const text = `A title\n${sampleText(30_000)}`;
    expect(await texts(iconv.encode(text, encoding), { split: 'file' })).toEqual([text]);
  },
);

test.each(['a.parquet', 'a.arrow', 'a.jsonl.gz', 'a.zip', 'a.br', 'a.txt'])(
  'a Git LFS pointer named %s is called one',
  async (name) => {
    const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${'0'.repeat(64)}\nsize 12\n`;
    for (const format of [undefined, 'text']) {
      expect(await texts(pointer, { format }, name)).toEqual(problem('Git LFS pointer'));
    }
  },
);

test.each([
  '%PDF-1.7 is a version',
  'BZh91AY&SY starts bzip2',
  'ARROW1 is a mark',
  'PAR1\x15',
  'version https://git-lfs is a line',
])('the format option overrides the false signature of %j', async (line) => {
  expect(await texts(line)).toEqual(problem(''));
  expect(await texts(line, { format: 'text' })).toEqual([line]);
});
