import { createHash, timingSafeEqual } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';

/** Digests are all one length, so the comparison's time gives away neither the key's bytes nor its length. */
const digest = (key: string): Buffer => createHash('sha256').update(key).digest();

/** Refuses requests to `scope` that lack the key, before their bodies are read. */
export function requireKey(scope: FastifyInstance, key: string): void {
  const expected = digest(key);
  scope.addHook('onRequest', async ({ headers }) => {
    const given = /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1];
    if (given !== undefined && timingSafeEqual(digest(given), expected)) return;
    const problem = given === undefined ? 'This server needs an API key' : 'The API key is wrong';
    throw new TokunError('invalid_api_key', `${problem}. Send it as "Authorization: Bearer KEY".`);
  });
}
