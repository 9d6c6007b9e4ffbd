// A real S3 server for the tests of a file, behind a proxy that each test may make misbehave.
import { existsSync } from 'node:fs';
import * as sdk from '@aws-sdk/client-s3';
import { afterAll, afterEach, beforeEach, vi } from 'vitest';
import { passOn, Proxy } from '../../bench/bucket/proxy.js';
import { awsEnvironment, startSeaweed, WEED } from '../../bench/bucket/seaweed.js';
import { mapAtOnce } from '../../io/overlap.js';
import { need } from './tools.js';

export function sharedBucket() {
  let server;
  let made = 0;
  const objectAt = (url) => ({ Bucket: url.split('/')[2], Key: url.split('/').slice(3).join('/') });
  const bucket = {
    proxy: undefined,
    /** A prefix that nothing has used. */
    fresh: (name = 'private') => `s3://${name}/${made++}`,
    /** These go straight to the server, through the maker's client alone. */
    put: (url, Body) => server.client.send(new sdk.PutObjectCommand({ ...objectAt(url), Body })),
    remove: (url) => server.client.send(new sdk.DeleteObjectCommand(objectAt(url))),
    async putAll(folder, files) {
      await mapAtOnce(Object.entries(files), 8, ([name, content]) =>
        bucket.put(`${folder}/${name}`, content),
      );
      return folder;
    },
    async names(folder) {
      const { Bucket, Key } = objectAt(`${folder}/`);
      const names = [];
      for await (const { Contents = [] } of sdk.paginateListObjectsV2(server, { Bucket, Prefix: Key })) {
        names.push(...Contents.map((object) => object.Key.slice(Key.length)));
      }
      return names.sort();
    },
    async uploads(folder) {
      const { Bucket, Key } = objectAt(`${folder}/`);
      return (
        (await server.client.send(new sdk.ListMultipartUploadsCommand({ Bucket, Prefix: Key }))).Uploads ?? []
      );
    },
  };

  beforeEach(async (context) => {
    need(context, existsSync(WEED), 'SeaweedFS (node scripts/install-conda.js seaweedfs)');
    server ??= await startSeaweed();
    bucket.proxy = await Proxy.start(server.url);
    for (const [name, value] of Object.entries(awsEnvironment(bucket.proxy.url))) vi.stubEnv(name, value);
  });
  afterEach(() => {
    bucket.proxy?.close();
    vi.unstubAllEnvs();
  });
  afterAll(() => server?.stop());
  return bucket;
}

function refuse(status, code) {
  return async ({ incoming, outgoing }) => {
    await incoming.toArray();
    outgoing.writeHead(status, { 'content-type': 'application/xml' });
    outgoing.end(`<Error><Code>${code}</Code><Message>${incoming.headers.authorization}</Message></Error>`);
  };
}

/** Sends the first half of the reply's body, and then does `end`. */
function halfOfReply(end) {
  return async ({ outgoing, forward }) => {
    const reply = await forward();
    const body = Buffer.concat(await reply.toArray());
    if (body.length === 0) return end(outgoing);
    outgoing.writeHead(reply.statusCode, reply.headers);
    outgoing.write(body.subarray(0, body.length >> 1), () => end(outgoing));
  };
}

export const FAULTS = {
  '500': refuse(500, 'InternalError'),
  SlowDown: refuse(503, 'SlowDown'),
  conflict: (exchange) =>
    (exchange.incoming.headers['if-none-match'] ? refuse(409, 'ConditionalRequestConflict') : passOn)(
      exchange,
    ),
  'reset in a request': async ({ incoming }) => incoming.socket.resetAndDestroy(),
  'reset in a reply': halfOfReply((outgoing) => outgoing.destroy()),
  'stall in a request': async () => undefined,
  'stall in a reply': halfOfReply(() => undefined),
  async 'lost reply'({ outgoing, forward }) {
    await (await forward()).toArray();
    outgoing.destroy();
  },
};
export const REFUSED = refuse(403, 'InvalidAccessKeyId');

/** Gives `fault` the requests that `chosen` picks, which is told how often it has seen each one before. */
export function spoiling(chosen, fault) {
  const seen = new Map();
  return (exchange) => {
    const { method, url, headers } = exchange.incoming;
    const key = `${method} ${url}`;
    seen.set(key, (seen.get(key) ?? -1) + 1);
    return (chosen({ method, url, headers, repeats: seen.get(key) }) ? fault : passOn)(exchange);
  };
}
