import { expect, test } from 'vitest';
import { TokunClient } from '../../client/index.js';
import { sharedService } from '../support/service.js';

const service = sharedService({ maxTokens: 8, maxInputs: 3, maxStreamBytes: 100, apiKey: 'secret' });
const TEXTS = ['Une unité lexicale', '', '🙂 \ud800\0', 'x'.repeat(128), 'a b c d e f', 'g', 'h', 'i', 'j'];
const connect = (options = {}) => new TokunClient(service.url, { apiKey: 'secret', ...options });
const collect = async (items) => {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
};

/** Answers the first POSTs with `replies`, and passes the rest on. */
function answering(...replies) {
  return (url, request) =>
    request.method === 'POST' && replies.length > 0 ? Promise.resolve(replies.shift()) : fetch(url, request);
}
const busy = (retryAfter) => new Response('<html>', { status: 503, headers: { 'retry-after': retryAfter } });

test.each([
  ['fixed', 'float32', Float32Array],
  ['words', 'float16', Uint16Array],
  ['words', 'int8', Int8Array],
])("a list over the limits gives the library's results, cut %s in %s", async (align, dtype, Type) => {
  const client = connect();
  const documents = await client.embed(TEXTS, { align, dtype });
  for (const [i, { embeddings }] of documents.entries()) {
    expect(embeddings).toBeInstanceOf(Type);
    expect(embeddings).toEqual(service.tokun.embedSync([TEXTS[i]], { align, dtype }).embeddings);
  }
  expect(await client.decode(documents)).toEqual(TEXTS);
  expect(await client.tokenize(TEXTS, { align })).toEqual(service.tokun.tokenize(TEXTS, { align }));
  expect(await client.roundTrip(TEXTS, { align })).toEqual(await service.tokun.roundTrip(TEXTS, { align }));
});

test('accuracy under noise is weighed as the server weighs it', async () => {
  const texts = ['a', 'Une unité lexicale, 一个词元', 'b c d'];
  const options = { noise: 0.5, seed: 1, align: 'words' };
  const report = await connect().roundTrip(texts, options);
  expect(report.lossless).toBe(false);
  expect(report).toEqual(await service.tokun.roundTrip(texts, options));
});

test('documents of several dtypes and cuts decode in one call, and those of another model do not', async () => {
  const client = connect();
  const [a] = await client.embed(['a b'], { dtype: 'int8' });
  const [b] = await client.embed(['c d'], { align: 'words' });
  expect(await client.decode([a, b, a])).toEqual(['a b', 'c d', 'a b']);
  await expect(client.decode([{ ...a, model: 'tokun-4-12345678' }])).rejects.toMatchObject({
    code: 'model_mismatch',
  });
  await expect(client.decode([a, a, a, b, { ...b, length: 2 }])).rejects.toMatchObject({
    param: 'documents[4].length',
  });
});

test('errors carry the status, name the text, and never quote a secret', async () => {
  await expect(connect().embed(['a', 'x'.repeat(129)])).rejects.toMatchObject({
    name: 'TokunError',
    status: 413,
    code: 'too_many_tokens',
    param: 'texts[1]',
  });
  await expect(connect({ apiKey: 'wrong' }).info()).rejects.toMatchObject({ status: 401 });
  await expect(connect().embed('one text')).rejects.toThrow('texts must be a list');
  expect(() => connect({ apiKey: 'hush\nhush' })).toThrow(/^(?!.*hush)/s);
  expect(() => new TokunClient('http://me:hush@127.0.0.1')).toThrow(/^(?!.*hush)/s);
  await expect(connect({ fetch: () => Promise.reject(new TypeError()) }).info()).rejects.toMatchObject({
    code: 'connection_failed',
  });
  await expect(connect({ fetch: answering(new Response('<html>')) }).embed(['a'])).rejects.toMatchObject({
    code: 'unexpected_reply',
  });
});

test('it asks again after Retry-After, in seconds or as a date, but not for ever', async () => {
  const fetch = answering(busy('0'), busy(new Date(0).toUTCString()));
  expect(await connect({ fetch }).embed(['a'])).toHaveLength(1);
  await expect(
    connect({ retries: 1, fetch: answering(busy('0'), busy('0')) }).embed(['a']),
  ).rejects.toMatchObject({ status: 503 });
  await expect(connect({ fetch: answering(busy('86400')) }).embed(['a'])).rejects.toMatchObject({
    status: 503,
  });
});

test("it waits as long as it is told to, until the call's signal or the client's stops it", async () => {
  const stopped = { name: 'TimeoutError' };
  await expect(
    connect({ fetch: answering(busy('200')) }).embed(['a'], { signal: AbortSignal.timeout(200) }),
  ).rejects.toMatchObject(stopped);
  await expect(
    connect({ fetch: answering(busy('200')), signal: AbortSignal.timeout(200) }).embed(['a']),
  ).rejects.toMatchObject(stopped);
});

test('a stream goes in parts, keeps its order and ids, and goes on after a bad item', async () => {
  async function* inputs() {
    for (let i = 0; i < 20; i++) yield i === 7 ? { text: 7, id: 'bad' } : { text: `text ${i}`, id: i };
  }
  const client = connect();
  const items = await collect(client.embedStream(inputs(), { dtype: 'int8', align: 'words' }));
  expect(items.map(({ index }) => index)).toEqual([...Array(20).keys()]);
  expect(items[7]).toMatchObject({ id: 'bad', error: { name: 'TokunError', param: 'text' } });
  const good = items.filter(({ error }) => !error);
  expect(await client.decode(good)).toEqual(good.map(({ id }) => `text ${id}`));
  await expect(collect(client.embedStream('one text'))).rejects.toThrow('not one text');
});

test('a stream that is cut off is an error', async () => {
  const cutOff = async (url, request) => {
    const reply = await fetch(url, request);
    return request.method === 'POST' ? new Response((await reply.text()).replace(/{"done.*\n/, '')) : reply;
  };
  await expect(collect(connect({ fetch: cutOff }).embedStream(['a', 'b']))).rejects.toThrow(
    'cut off after 2 items',
  );
});
