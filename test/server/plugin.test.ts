// The routes inside somebody else's Fastify server.
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import swagger from '@fastify/swagger';
import fastify from 'fastify';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { Tokun } from '../../index.js';
import tokunPlugin from '../../server/plugin.js';

const tokun = await Tokun.load({ backend: 'native' });
afterAll(() => tokun.dispose());

/** A host with decorators, a parser, handlers and routes of its own, some of them after the plugin. */
async function host(options = {}, serverOptions = {}) {
  const app = fastify(serverOptions);
  onTestFinished(() => app.close());
  await app.register(swagger, { openapi: {} });
  for (const name of ['share', 'tokens', 'cancelled', 'failure']) app.decorateRequest(name, 'mine');
  app.addContentTypeParser('text/plain', { parseAs: 'string' }, async (_, body) => body.toUpperCase());
  app.setErrorHandler((error, _, reply) => reply.code(418).send({ host: error.message }));
  app.setNotFoundHandler((_, reply) => reply.code(404).send({ host: 'lost' }));
  app.addHook('onRequest', async ({ headers }) => {
    if (headers['x-banned']) throw new Error('banned');
  });
  app.addHook('preParsing', async ({ headers }, _, payload) => {
    if (headers['x-swallow']) await text(payload);
  });
  app.register(tokunPlugin, { prefix: '/tokun', tokun, ...options });
  app.post('/echo', async ({ body, tokens }) => ({ body, tokens }));
  app.post('/typed', { schema: { body: { type: 'object', required: ['a'] } } }, async () => 'ok');
  const post = (url, payload, headers = {}) => app.inject({ method: 'POST', url, payload, headers });
  return { app, post };
}

test('the routes work under a prefix, and leave the host as it was', async () => {
  const { app, post } = await host();
  const plain = { 'content-type': 'text/plain' };
  const embedded = await post('/tokun/v1/embed', 'Une unité', plain);
  expect((await post('/tokun/v1/decode', embedded.json())).json().data[0].text).toBe('Une unité');
  expect((await post('/tokun/v1/embed/stream', '"a"\n', plain)).body).toContain('"done":true');
  expect((await post('/tokun/v1/embed', { input: 1 })).json().error.param).toBe('input');
  expect((await post('/tokun/v1/embed', 'x', { 'content-type': 'image/png' })).statusCode).toBe(415);

  expect((await post('/echo', 'mine', plain)).json()).toEqual({ body: 'MINE', tokens: 'mine' });
  expect((await post('/typed', {})).json().host).toContain("required property 'a'");
  expect((await post('/tokun/other', {})).json()).toEqual({ host: 'lost' });
  expect((await post('/tokun/v1/embed', { input: 'a' }, { 'x-banned': '1' })).json()).toEqual({
    host: 'banned',
  });
  expect(Object.keys(app.swagger().paths)).toEqual(['/echo', '/typed']);

  await app.close();
  expect(tokun.ready).toBe(true);
});

test('its key and limits are its own, and an injected request gives its share back', async () => {
  const { post } = await host({ apiKey: 'secret', maxTokens: 1, maxRequests: 1 });
  const count = (input, key) => post('/tokun/v1/embed', { input }, { authorization: `Bearer ${key}` });
  const statuses = [];
  for (const [input, key] of [
    ['a', 'wrong'],
    ['a'.repeat(17), 'secret'],
    ['a', 'secret'],
    ['a', 'secret'],
  ]) {
    statuses.push((await count(input, key)).statusCode);
    await new Promise(setImmediate);
  }
  expect(statuses).toEqual([401, 413, 200, 200]);
  expect((await post('/echo', {})).statusCode).toBe(200);
});

test("a body that the host's hook has read is an error, not an empty text", async () => {
  const { post } = await host();
  const reply = await post('/tokun/v1/embed', 'text', { 'content-type': 'text/plain', 'x-swallow': '1' });
  expect([reply.statusCode, reply.json().error.message]).toEqual([
    500,
    expect.stringContaining('A hook has read'),
  ]);
});

test('it serves many requests at once over HTTP/2', async () => {
  const { app } = await host({}, { http2: true });
  const session = connect(await app.listen({ host: '127.0.0.1', port: 0 }));
  const post = (input) => {
    const headers = { ':method': 'POST', ':path': '/tokun/v1/roundtrip', 'content-type': 'application/json' };
    return text(session.request(headers).end(JSON.stringify({ input }))).then(JSON.parse);
  };
  const inputs = Array.from({ length: 50 }, (_, i) => `text ${i}`);
  const [refused, ...replies] = await Promise.all([1, ...inputs].map(post));
  session.close();
  expect(refused.error.param).toBe('input');
  expect(replies.map(({ data }) => data[0].text)).toEqual(inputs);
});

test.each([
  [{ tokun: Promise.resolve(tokun) }, 'await Tokun.load()'],
  [{ maxToken: 1 }, 'maxToken is not known'],
  [{ apiKey: '' }, 'apiKey must be'],
])('a bad option stops the server from starting', async (options, message) => {
  await expect(
    fastify()
      .register(tokunPlugin, { tokun, ...options })
      .ready(),
  ).rejects.toThrow(message);
});
