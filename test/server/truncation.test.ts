// Counting tokens, and cutting inputs down to a count.
import { expect, test } from 'vitest';
import { rawClient, sharedService } from '../support/service.js';

const service = sharedService({ maxTokens: 4 });
const LONG = '0123456789abcde🙂'.repeat(5) + 'end';
const part = (start, end) => Array.from(LONG).slice(start, end).join('');

test('/v1/count gives counts and nothing else, even of a text that is too long to embed', async () => {
  expect(await service.json('/v1/count', { input: [LONG, 'a b'] })).toEqual({
    tokens: 7,
    data: [
      { index: 0, length: 83, tokens: 6 },
      { index: 1, length: 3, tokens: 1 },
    ],
  });
  const plain = await service.json('/v1/count?align=words', 'a b', { 'content-type': 'text/plain' });
  expect(plain).toMatchObject({ align: 'words', tokens: 2 });
});

test.each([
  [{ truncate: true }, part(0, 64)],
  [{ truncate: 'START' }, part(32)],
  [{ truncate_prompt_tokens: 1 }, part(0, 16)],
  [{ truncate_prompt_tokens: -1 }, part(0, 64)],
  [{ truncate_prompt_tokens: 99 }, part(0, 64)],
  [{ truncate_prompt_tokens: 1, truncate: 'START' }, 'end'],
])('%o is honoured, and the reply says what was cut', async (fields, kept) => {
  const said = { truncated: true, dropped: 83 - Array.from(kept).length };
  const embedded = await service.json('/v1/embed', { input: LONG, ...fields });
  expect(embedded.data[0]).toMatchObject(said);
  expect((await service.json('/v1/decode', embedded)).data[0].text).toBe(kept);

  const whole = await service.json('/v1/embeddings', { input: kept });
  expect(await service.json('/v1/embeddings', { input: LONG, ...fields })).toEqual({
    ...whole,
    data: [{ ...whole.data[0], ...said }],
  });

  const npy = await service.post(`/v1/embed/npy?${new URLSearchParams(fields)}`, LONG, {
    'content-type': 'text/plain',
  });
  expect(npy.headers.get('x-tokun-dropped')).toBe(`${said.dropped}`);
});

test('only what is too long is cut, at words if asked, and nothing is cut unasked', async () => {
  const { data } = await service.json('/v1/embed', {
    input: ['to be or', 'a'],
    align: 'words',
    truncate_prompt_tokens: 2,
  });
  expect(data).toMatchObject([
    { length: 6, truncated: true, dropped: 2 },
    { truncated: false, dropped: 0 },
  ]);
  const left = await service.json('/v1/embeddings', {
    input: LONG,
    truncate_prompt_tokens: 1,
    truncation_side: 'left',
  });
  expect(left.data[0].dropped).toBe(80);
  for (const truncate of [false, 'NONE', null]) {
    expect((await service.error('/v1/embeddings', { input: LONG, truncate })).code).toBe('too_many_tokens');
  }
  expect((await service.error('/v1/embeddings', { input: 'a', truncate_prompt_tokens: 0 })).param).toBe(
    'truncate_prompt_tokens',
  );
});

test('a body that is declared too large is refused without a 100 Continue, and one that fits is asked for', async () => {
  const head = (length) =>
    `POST /v1/count HTTP/1.1\r\nhost: x\r\ncontent-type: text/plain\r\nexpect: 100-continue\r\nconnection: close\r\ncontent-length: ${length}\r\n\r\n`;
  const large = await rawClient(service.url);
  await large.write(head(1e9));
  expect(await large.readAll()).toMatch(/^HTTP\/1.1 413/);

  const small = await rawClient(service.url);
  small.socket.once('data', () => small.write('hi'));
  await small.write(head(2));
  expect(await small.readAll()).toMatch(/^HTTP\/1.1 100.*HTTP\/1.1 200/s);
});
