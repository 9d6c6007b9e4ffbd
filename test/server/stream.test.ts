import { readdirSync, readlinkSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { catchTimer, holdEngine, rawClient, sharedService, startService } from '../support/service.js';
import { AWKWARD } from '../support/texts.js';

const service = sharedService({ maxTokens: 100 });
const NDJSON = { 'content-type': 'application/x-ndjson' };
const ndjson = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

async function stream(body, query = '') {
  const reply = await service.post(`/v1/embed/stream${query}`, body, NDJSON);
  expect([reply.status, reply.headers.get('content-type')]).toEqual([200, 'application/x-ndjson']);
  const items = (await reply.text())
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  return { items, totals: items.pop() };
}

test.each(['float32', 'int8'])(
  'lines of %s come back in order, with their ids, and decode',
  async (dtype) => {
    const { items, totals } = await stream(
      ndjson(AWKWARD.map((text, i) => (i % 2 ? { text, id: `id ${i}`, other: 1 } : text))),
      `?dtype=${dtype}`,
    );
    expect(items.map(({ index, line, id }) => [index, line, id])).toEqual(
      AWKWARD.map((_, i) => [i, i + 1, i % 2 ? `id ${i}` : undefined]),
    );
    expect(totals).toMatchObject({
      done: true,
      dtype,
      encoding: 'base64',
      items: AWKWARD.length,
      errors: 0,
      tokens: 12,
    });
    const { data } = await service.json('/v1/decode', { ...totals, data: items });
    expect(data.map(({ text }) => text)).toEqual(AWKWARD);
  },
);

test('thousands of lines keep their order across groups and blocks', async () => {
  const texts = Array.from({ length: 3000 }, (_, i) => 'é'.repeat(i % 70));
  const { items } = await stream(ndjson(texts));
  expect(items.map(({ index, length }) => [index, length])).toEqual(
    texts.map(({ length }, i) => [i, length]),
  );
});

test('a bad line gives an error item with its number, and the rest go on', async () => {
  const lines = [
    '\xef\xbb\xbf"first"\r',
    '{oops',
    ' \r',
    '5',
    '{"id":7}',
    '"\xe9"',
    `"${'x'.repeat(1601)}"`,
    `"${'x'.repeat(500_000)}"`,
    '{"text":"a","id":12345678901234567890}',
    '"last, with no newline"',
  ];
  const { items, totals } = await stream(Buffer.from(lines.join('\n'), 'latin1'));
  expect(items.map(({ line, error, length }) => [line, error?.code ?? length])).toEqual([
    [1, 5],
    [2, 'invalid_json'],
    [4, 'invalid_input'],
    [5, 'invalid_input'],
    [6, 'invalid_text_encoding'],
    [7, 'too_many_tokens'],
    [8, 'body_too_large'],
    [9, 'invalid_input'],
    [10, 21],
  ]);
  expect(items[3]).toMatchObject({ id: 7, error: { param: 'text' } });
  expect(totals).toMatchObject({ items: 9, errors: 7 });
});

test('an empty body gives only the totals', async () => {
  expect(await stream('')).toMatchObject({ items: [], totals: { done: true, items: 0 } });
});

test('UTF-16 is refused whole, not line by line', async () => {
  const error = await service.error('/v1/embed/stream', Buffer.from('\ufeff"a"\n', 'utf16le'), NDJSON);
  expect(error).toMatchObject({ status: 400, message: expect.stringContaining('must be UTF-8') });
});

test('an engine failure marks its lines', async () => {
  vi.spyOn(NativeEngine.prototype, 'embedInto').mockRejectedValue(new Error('out of memory'));
  expect(await stream('"a"\n')).toMatchObject({
    items: [{ line: 1, error: { code: 'engine_failed' } }],
    totals: { errors: 1, tokens: 0 },
  });
});

// Far more, in each direction, than the sockets' buffers hold.
const CORPUS = ndjson(Array(20_000).fill({ text: 'x'.repeat(16), unused: ' '.repeat(1000) }));

test('a client that sends everything before it reads does not deadlock', async () => {
  const client = await rawClient(service.url);
  await client.post('/v1/embed/stream', CORPUS, { ...NDJSON, connection: 'close' });
  expect((await client.readAll()).slice(-200)).toContain('"items":20000,"errors":0');
});

test('a reply that is cut off has neither the totals nor the end of the HTTP body', async () => {
  const own = await startService({ streamTimeout: 777 });
  const expire = catchTimer(777);
  const reply = await own.post('/v1/embed/stream', CORPUS, NDJSON);
  expire();
  await expect.poll(() => own.metric('tokun_streams_in_progress')).toBe(0);
  await expect(reply.text()).rejects.toThrow('terminated');
  expect(await own.metric('tokun_tokens_total{operation="encode"}')).toBeLessThan(20_000);
});

test('a client that leaves before the first line is no error in the log', async () => {
  const own = await startService();
  const engine = holdEngine();
  const client = await rawClient(own.url);
  await client.post('/v1/embed/stream', '"a"\n', NDJSON);
  await expect.poll(() => engine.calls).toEqual([1]);
  client.socket.destroy();
  await expect.poll(() => own.metric('tokun_streams_in_progress')).toBe(0);
  expect(own.logs.filter((line) => JSON.parse(line).level > 30)).toEqual([]);
});

test('streams are bounded in number and size, and leave no spool behind', async () => {
  const own = await startService({ maxStreams: 1, maxStreamBytes: 1000 });
  const unannounced = await fetch(`${own.url}/v1/embed/stream`, {
    method: 'POST',
    headers: NDJSON,
    body: ReadableStream.from([Buffer.alloc(1001)]),
    duplex: 'half',
  });
  expect([unannounced.status, (await unannounced.json()).error.message]).toEqual([
    413,
    expect.stringContaining('--max-stream-bytes'),
  ]);

  const client = await rawClient(own.url);
  await client.post('/v1/embed/stream', '"a"\n', { ...NDJSON, 'content-length': 100 });
  await expect.poll(() => own.metric('tokun_streams_in_progress')).toBe(1);
  expect(await own.error('/v1/embed/stream', '"a"', NDJSON)).toMatchObject({
    status: 429,
    message: expect.stringContaining('--max-streams'),
  });
  if (process.platform !== 'linux') return;

  const spools = () =>
    readdirSync('/proc/self/fd').filter((fd) => /tokun-.* \(deleted\)/.test(linkOf(fd))).length;
  await expect.poll(spools).toBe(1);
  client.socket.destroy();
  await expect.poll(spools).toBe(0);
});

function linkOf(fd) {
  try {
    return readlinkSync(`/proc/self/fd/${fd}`);
  } catch {
    return ''; // closed since it was listed
  }
}
