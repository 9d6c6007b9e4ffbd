import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Refusals } from '../../server/admission/refusals.js';
import { catchTimer, holdEngine, hurryIdleTimeout, rawClient, startService } from '../support/service.js';

const LARGE = JSON.stringify({ input: 'x'.repeat(16_384 * 16) });
const GAUGES = [
  'tokun_requests_in_progress',
  'tokun_queued_tokens',
  'tokun_buffered_bytes',
  'tokun_streams_in_progress',
];
const until = (service, name, value) => expect.poll(() => service.metric(name)).toBe(value);

async function expectRecovery(service) {
  for (const name of GAUGES) await until(service, name, 0);
  expect((await service.json('/v1/roundtrip', { input: 'again' })).lossless).toBe(true);
}

async function expectRefusal(reply, flag) {
  expect([reply.status, reply.headers.get('retry-after')]).toEqual([429, '1']);
  expect((await reply.json()).error).toMatchObject({
    code: 'overloaded',
    type: 'rate_limit_error',
    message: expect.stringContaining(flag),
  });
}

test('concurrent requests share engine calls, and each keeps its own order', async () => {
  const service = await startService();
  const inputs = Array.from({ length: 30 }, (_, i) => [`first ${i}`, '', `third ${i}`.repeat(i)]);
  const alone = [];
  for (const input of inputs) alone.push(await service.json('/v1/embed', { input }));

  const engine = holdEngine();
  const replies = Promise.all(inputs.map((input) => service.json('/v1/embed', { input })));
  await until(
    service,
    'tokun_queued_tokens',
    alone.flatMap(({ data }) => data).reduce((sum, { tokens }) => sum + tokens, 0),
  );
  engine.open();
  expect(await replies).toEqual(alone);
  expect(engine.calls.length).toBeLessThanOrEqual(4);
});

test.each([
  ['--max-requests', { maxRequests: 2 }, 'tokun_requests_in_progress'],
  ['--max-queued-tokens', { maxQueuedTokens: 2 }, 'tokun_queued_tokens'],
])('past %s comes a 429, probes still answer, and all recovers', async (flag, options, gauge) => {
  const service = await startService(options);
  const engine = holdEngine();
  const accepted = ['a', 'b'].map((input) => service.json('/v1/embed', { input }));
  await until(service, gauge, 2);
  await expectRefusal(await service.post('/v1/embed', { input: 'c' }), flag);
  expect((await service.get('/health')).status).toBe(200);
  engine.open();
  await Promise.all(accepted);
  await expectRecovery(service);
});

test('refusals in a row wait their turn, hold nothing meanwhile, and are sent at shutdown', async () => {
  const service = await startService({ maxQueuedTokens: 16_384 });
  const engine = holdEngine();
  const accepted = service.post('/v1/embed', { input: 'a' });
  await until(service, 'tokun_queued_tokens', 1);
  const held = await service.metric('tokun_buffered_bytes');

  // The clock stands still, and so do the timers of the refusals that wait.
  const { setTimeout } = globalThis;
  const waits = [];
  const { wait } = Refusals.prototype;
  const spy = vi.spyOn(Refusals.prototype, 'wait').mockImplementation(function (...args) {
    const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
    vi.stubGlobal('setTimeout', (callback, ms) => (waits.push(ms), setTimeout(callback, 1e6)));
    const waiting = wait.apply(this, args);
    vi.unstubAllGlobals();
    clock.mockRestore();
    return waiting;
  });
  onTestFinished(() => spy.mockRestore());

  await expectRefusal(await service.post('/v1/embed', LARGE), '--max-queued-tokens');
  const refused = [1, 2, 3].map(() => service.post('/v1/embed', LARGE));
  await expect.poll(() => waits.map(Math.round)).toEqual([8, 16, 25]);
  expect(await service.metric('tokun_requests_total{route="/v1/embed",status="429"}')).toBe(1);
  expect(await service.metric('tokun_requests_in_progress')).toBe(1);
  expect(await service.metric('tokun_buffered_bytes')).toBe(held);

  const stopped = service.stop();
  for (const reply of refused) await expectRefusal(await reply, '--max-queued-tokens');
  engine.open();
  expect((await accepted).status).toBe(200);
  await stopped;
});

test('a large body for which there is no room is refused before it is sent', async () => {
  const service = await startService({ maxQueuedTokens: 16_384 });
  holdEngine();
  await (await rawClient(service.url)).post('/v1/embed', '{"input":"a"}');
  await until(service, 'tokun_queued_tokens', 1);
  const client = await rawClient(service.url);
  await client.post('/v1/embed', '', { 'content-length': LARGE.length });
  expect(String(await once(client.socket, 'data'))).toMatch(/^HTTP\/1.1 429.*--max-queued-tokens/s);
});

test('what could never fit is a 413, not a 429', async () => {
  const service = await startService({ maxBufferedBytes: 1e6 });
  expect(await service.error('/v1/embed', LARGE)).toMatchObject({
    status: 413,
    message: expect.stringContaining('--max-buffered-bytes'),
  });
});

test('a slow reader holds its share of memory, and small requests still get through', async () => {
  const service = await startService({ maxBufferedBytes: 48e6 });
  const reader = await rawClient(service.url);
  await reader.post('/v1/embed', LARGE);
  await expect.poll(() => service.metric('tokun_buffered_bytes')).toBeGreaterThan(16e6);
  await expectRefusal(await service.post('/v1/embed', LARGE), '--max-buffered-bytes');
  expect((await service.post('/v1/embed', { input: 'small' })).status).toBe(200);
  reader.socket.destroy();
  await expectRecovery(service);
});

test('announcing a large body holds no memory, but sending it does', async () => {
  const service = await startService({ maxBufferedBytes: 30e6 });
  const sender = await rawClient(service.url);
  await sender.post('/v1/decode', '', { 'content-length': 20e6 });
  await until(service, 'tokun_requests_in_progress', 1);
  expect(await service.metric('tokun_buffered_bytes')).toBe(0);
  await sender.write(' '.repeat(19e6));
  await expect.poll(() => service.metric('tokun_buffered_bytes')).toBeGreaterThanOrEqual(19e6);
  await expectRefusal(await service.post('/v1/decode', ' '.repeat(20e6)), '--max-buffered-bytes');
  sender.socket.destroy();
  await expectRecovery(service);
});

test('work for a client that has gone is dropped, pipelined work too', async () => {
  const service = await startService({ maxBatchTokens: 100 });
  const engine = holdEngine();
  const client = await rawClient(service.url);
  await client.post('/v1/embed', LARGE);
  await client.post('/v1/embed', LARGE);
  await until(service, 'tokun_queued_tokens', 2 * 16_384);
  // Tokens count as queued a turn of the event loop before the engine gets any.
  await expect.poll(() => engine.calls).toEqual([100, 100]);
  client.socket.destroy();
  await until(service, 'tokun_requests_total{route="/v1/embed",status="499"}', 2);
  engine.open();
  await expectRecovery(service);
  expect(engine.calls).toEqual([100, 100, 1]);
});

test('a client that pipelines without end is cut off', async () => {
  const service = await startService();
  const client = await rawClient(service.url);
  await client.write('GET /openapi.json HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(1000));
  expect((await client.readAll()).split('HTTP/1.1 200').length).toBeLessThan(1000);
  await expectRecovery(service);
});

test('downloads that nobody reads are bounded, apart from the API', async () => {
  const service = await startService({ maxRequests: 2 });
  const download = 'GET /docs/static/swagger-ui-bundle.js HTTP/1.1\r\nhost: localhost\r\n\r\n';
  const clients = await Promise.all(Array.from({ length: 16 }, () => rawClient(service.url)));
  for (const client of clients) {
    await client.write(download.repeat(30));
    await service.get('/health');
  }
  // Socket buffers swallow a few downloads, so a few places may be free again, but not thirty.
  const late = await rawClient(service.url);
  await late.write(download.repeat(29) + download.replace('host:', 'connection: close\r\nhost:'));
  expect((await late.readAll()).includes('HTTP/1.1 429')).toBe(true);
  await expectRecovery(service);
  for (const client of clients) client.socket.destroy();
  await expect.poll(async () => (await service.get('/openapi.json')).status).toBe(200);
});

test('an error leaves the connection open for the next request', async () => {
  const client = await rawClient((await startService()).url);
  await client.post('/v1/embed', '{');
  await client.post('/v1/embed', '{"input":""}', { connection: 'close' });
  expect(await client.readAll()).toMatch(/^HTTP\/1.1 400.*HTTP\/1.1 200/s);
});

test('a body that stalls gets a 408, and a silent connection is closed', async () => {
  const service = await startService({ idleTimeout: 600 });
  const [silent, stalled] = [await rawClient(service.url), await rawClient(service.url)];
  await stalled.post('/v1/embed', '{"inp', { 'content-length': 100 });
  await until(service, 'tokun_requests_in_progress', 1);
  for (const client of [silent, stalled]) await hurryIdleTimeout(service, client, 600);
  expect(await stalled.readAll()).toMatch(/^HTTP\/1.1 408.*--idle-timeout/s);
  expect(await silent.readAll()).not.toContain('200');
  await expectRecovery(service);
});

test.each(['idleTimeout', 'requestTimeout'])(
  'a client that does not read is cut off by %s',
  async (limit) => {
    const service = await startService({ [limit]: 777 });
    const [client, expire] = [await rawClient(service.url), catchTimer(777)];
    await client.post('/v1/embed', LARGE);
    await expect.poll(() => client.socket.bytesRead).toBeGreaterThan(0);
    if (limit === 'requestTimeout') expire();
    else await hurryIdleTimeout(service, client, 777);
    await until(service, 'tokun_requests_total{route="/v1/embed",status="499"}', 1);
    await expectRecovery(service);
  },
);

test('waiting for the engine is not idling, but it has a deadline', async () => {
  const service = await startService({ requestTimeout: 777 });
  const [client, engine, expire] = [await rawClient(service.url), holdEngine(), catchTimer(777)];
  await client.post('/v1/embed', '{"input":"a"}', { connection: 'close' });
  await expect.poll(() => engine.calls).toEqual([1]);
  const idled = once(await service.socketOf(client), 'timeout');
  await Promise.all([idled, hurryIdleTimeout(service, client, 30)]);
  (await service.socketOf(client)).setTimeout(0);
  expire();
  expect(await client.readAll()).toMatch(/^HTTP\/1.1 503.*--request-timeout.*deadline_exceeded/s);
});
