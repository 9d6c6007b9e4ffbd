// Text comes back from each route that embeds: with either shipped model, either alignment, and every dtype.
import { describe, expect, test, vi } from 'vitest';
import { Tokun } from '../../index.js';
import { DTYPES } from '../../pipeline/dtypes.js';
import { type client, sharedService, startService } from '../support/service.js';
import { AWKWARD } from '../support/texts.js';

const service = sharedService();
/** v1 changes a character in each: the first two in float32, and the others when int8 clips. */
const EXTREME = [
  '齲潇购葐傰缨媕礸雱緫阼煮採前痚藪',
  '袂鄁醑虦决峳瞍仍滖瑠劧魯泧堖徽忬',
  '簏柱摥堋糤襭叧鴫伝斗殝晭凄蠖掾沧',
  '剫蹅螒趤叇滸殳皂漣锞芲櫺譗湧坃邃',
];
const WORDS = [...AWKWARD, 'Une unité lexicale', '一个，词元。', 'ends in a space ', '  \n\0 \0'];

const textsOf = ({ data }) => data.map(({ text }) => text);
const decode = async (embedded) => textsOf(await service.json('/v1/decode', embedded));

/** Each way to get embeddings, as a body for /v1/decode. */
const EMBEDDERS: Record<
  string,
  (from: ReturnType<typeof client>, input: string[], options: object) => unknown
> = {
  json: (from, input, options) => from.json('/v1/embed', { input, ...options }),
  base64: (from, input, options) => from.json('/v1/embed', { input, encoding: 'base64', ...options }),
  async npy(from, input, options) {
    const reply = await from.post('/v1/embed', { input, ...options }, { accept: 'application/x-npy' });
    const header = (name) => reply.headers.get(`x-tokun-${name}`) ?? undefined;
    const file = Buffer.from(await reply.arrayBuffer());
    const lengths = header('lengths').split(',').map(Number);
    const counts = header('tokens')?.split(',') ?? lengths.map((length) => Math.ceil(length / 16));
    const rowBytes = { float32: 1024, float16: 512, int8: 256 }[options.dtype];
    let end = 10 + file.readUInt16LE(8);
    const data = lengths.map((length, i) => ({
      length,
      embeddings: file.toString('base64', end, (end += counts[i] * rowBytes)),
    }));
    return { model: header('model'), align: header('align'), dtype: options.dtype, data };
  },
  async stream(from, input, options) {
    const body = input.map((text) => JSON.stringify(text)).join('\n');
    const reply = await from.post(`/v1/embed/stream?${new URLSearchParams(options)}`, body);
    const data = (await reply.text())
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    return { ...data.pop(), data };
  },
};

describe.each(Object.entries(EMBEDDERS))('%s', (_, embed) => {
  test.each(DTYPES)('the tokens that v1 gets wrong come back in %s', async (dtype) => {
    expect(await decode(await embed(service, EXTREME, { dtype }))).toEqual(EXTREME);
  });

  test.each(DTYPES)('text cut at words comes back in %s', async (dtype) => {
    const embedded = await embed(service, WORDS, { dtype, align: 'words' });
    expect(embedded.align).toBe('words');
    expect(await decode(embedded)).toEqual(WORDS);
  });
});

test.each([
  ['fixed', EXTREME],
  ['words', WORDS],
])('/v1/roundtrip is lossless with %s cuts', async (align, input) => {
  const reply = await service.json('/v1/roundtrip', { input, align });
  expect([reply.lossless, reply.align ?? 'fixed', textsOf(reply)]).toEqual([true, align, input]);
});

test('cut at words, each word starts a token, from the body or the query', async () => {
  const input = 'Une unité lexicale';
  const plain = { 'content-type': 'text/plain' };
  const tokenized = await service.json('/v1/tokenize', { input, align: 'words' });
  expect(tokenized).toMatchObject({ align: 'words', data: [{ length: 18, tokens: 3 }] });
  expect(Object.keys(tokenized.data[0])).toEqual(['index', 'length', 'tokens', 'bytes']);
  expect(tokenized.data[0].bytes.map((row) => String.fromCharCode(row[3]))).toEqual(['U', 'u', 'l']);
  expect(await service.json('/v1/tokenize?align=words', input, plain)).toEqual(tokenized);
  expect((await service.json('/v1/tokenize', { input, align: 'words', maxTokens: 4 })).data).toMatchObject([
    { mask: [1, 1, 1, 0] },
  ]);

  const embedded = await service.json('/v1/embed?align=words', input, plain);
  expect(embedded.data).toMatchObject([{ length: 18, tokens: 3 }]);
  expect(await service.error('/v1/decode', { data: embedded.data })).toMatchObject({
    code: 'invalid_length',
    message: expect.stringContaining('say so with align'),
  });
  expect((await service.json('/v1/roundtrip?align=words', input, plain)).align).toBe('words');
});

test.each(['tokenize', 'embed', 'roundtrip'])(
  '/v1/%s counts words against the token limit',
  async (route) => {
    expect(await service.error(`/v1/${route}`, { input: ' '.repeat(16_385), align: 'words' })).toMatchObject({
      code: 'too_many_tokens',
    });
  },
);

test('a default server decodes what v1 embedded, and loads v1 only then', async () => {
  const old = await startService({ weights: 'tokun-16x4-v1' });
  const fresh = await startService();
  const load = vi.spyOn(Tokun, 'load');
  const input = ['Une unité lexicale', 'long enough for the parsing thread '.repeat(200)];

  const stored = await old.json('/v1/embed', { input });
  expect(stored.model).toBe('tokun-16x4-v1-ea678c30');
  expect(textsOf(await fresh.json('/v1/decode', { data: stored.data }))).toEqual(input);
  await fresh.json('/v1/decode', await fresh.json('/v1/embed', { input: 'a' }));
  expect(load).not.toHaveBeenCalled();

  for (const body of [stored, await old.json('/v1/embed', { input, dtype: 'int8', encoding: 'base64' })]) {
    const reply = await fresh.json('/v1/decode', body);
    expect([reply.model, textsOf(reply)]).toEqual([stored.model, input]);
  }
  expect(load).toHaveBeenCalledOnce();
  expect((await old.json('/v1/roundtrip', { input: EXTREME[0] })).lossless).toBe(false);
});
