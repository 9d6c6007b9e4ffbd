// The large batches that frameworks send to /v1/embeddings.
import { expect, test } from 'vitest';
import { bytesOf } from '../../io/bytes.js';
import { meanDirection } from '../../pipeline/embeddings.js';
import { holdEngine, sharedService, startService } from '../support/service.js';

const service = sharedService();

test('by default it takes 2,048 inputs of 1,000 escaped characters, a few thousand tokens at a time', async () => {
  const input = Array.from({ length: 2048 }, (_, i) => String(i).padEnd(1000, 'é'));
  const body = JSON.stringify({ input, encoding_format: 'base64' }).replaceAll('é', '\\u00e9');
  const engine = holdEngine();
  const reply = service.json('/v1/embeddings', body);
  await expect.poll(() => engine.calls.length).toBeGreaterThan(0);
  expect(await service.metric('tokun_queued_tokens')).toBe(65 * 63);
  expect(await service.metric('tokun_buffered_bytes')).toBeLessThan(16e6); // all its embeddings are 132 MB
  engine.open();

  const { data, usage } = await reply;
  expect([data.length, usage.total_tokens]).toEqual([2048, 2048 * 63]);
  for (const index of [0, 64, 65, 1000, 2047]) {
    const [{ embeddings }] = await service.tokun.embed([input[index]]);
    expect(data[index]).toMatchObject({
      index,
      embedding: bytesOf(meanDirection(embeddings)).toString('base64'),
    });
  }
});

test('its limit is 8 times --max-tokens', async () => {
  const own = await startService({ maxTokens: 2 });
  const input = Array(8).fill('x'.repeat(32));
  expect((await (await own.get('/info')).json()).limits.maxEmbeddingsTokens).toBe(16);
  expect((await own.json('/v1/embeddings', { input })).usage.total_tokens).toBe(16);
  expect(await own.error('/v1/embeddings', { input: [...input, ''] })).toMatchObject({
    status: 413,
    message: expect.stringMatching(/17 tokens, over the limit of 16.*--max-tokens/),
  });
});

test('no inputs give no vectors', async () => {
  expect((await service.json('/v1/embeddings', { input: [] })).data).toEqual([]);
});
