// Redis as it is deployed: clusters, replicas and failovers.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { embedCorpus, runCorpusWorker } from '../../../corpus/index.js';
import { LocalFolder } from '../../../corpus/store/local-folder.js';
import { Tokun } from '../../../index.js';
import { jsonl, records, snapshot } from '../../support/corpus.js';
import { freePort } from '../../support/processes.js';
import { startRedis } from '../../support/redis.js';
import { scratchFolder } from '../../support/scratch.js';
import { onlyInCi } from '../../support/tools.js';

const path = scratchFolder();
let tokun, expected;

const embed = (out, options) =>
  embedCorpus(tokun, [path('in.jsonl')], { out: path(out), taskBytes: 1000, ...options });

async function expectQueuedRun(out, redis) {
  await embed(out, { redis });
  expect(snapshot(path(out))).toEqual(expected);
}

/** Returns a list that grows with what the worker says. */
function startWorker(redis) {
  const [said, stop] = [[], new AbortController()];
  const working = runCorpusWorker(tokun, {
    redis,
    signal: stop.signal,
    onWait: (reason) => said.push(reason),
    onResume: () => said.push('back'),
  });
  onTestFinished(() => (stop.abort(), working));
  return said;
}

/** One address that leads to `target.port`, as a managed service's does. Open connections stay where they are. */
async function startEndpoint(target) {
  const endpoint = createServer((client) => {
    const server = connect(target.port, '127.0.0.1');
    for (const socket of [client, server]) {
      socket.on('error', () => [client, server].map((end) => end.destroy()));
    }
    client.pipe(server).pipe(client);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void endpoint.close());
  await once(endpoint, 'listening');
  return `redis://127.0.0.1:${endpoint.address().port}`;
}

beforeAll(async () => {
  tokun = await Tokun.load({ threads: 1 });
  writeFileSync(path('in.jsonl'), jsonl(records(60, 50)));
  await embed('direct');
  expected = snapshot(path('direct'));
});
afterAll(() => tokun.dispose());

test('a worker with the default weights runs a task that names v1 with v1', async (context) => {
  const { url: redis } = await startRedis(context);
  const v1 = await Tokun.load({ weights: 'tokun-16x4-v1', threads: 1 });
  onTestFinished(() => v1.dispose());
  startWorker(redis);
  await embedCorpus(v1, [path('in.jsonl')], { out: path('v1 direct') });
  await embedCorpus(v1, [path('in.jsonl')], { out: path('v1 queued'), redis });
  expect(snapshot(path('v1 queued'))).toEqual(snapshot(path('v1 direct')));
});

test('a cluster works from any node, and goes on when the node in the URL dies', async (context) => {
  onlyInCi(context);
  const startNode = async () => {
    const bus = await freePort();
    const settings = { 'cluster-enabled': 'yes', 'cluster-port': bus, requirepass: 'pw', masterauth: 'pw' };
    return Object.assign(await startRedis(context, settings), { bus });
  };
  const [primary, replica] = [await startNode(), await startNode()];
  await primary.call('cluster', 'addslotsrange', 0, 16_383);
  await replica.call('cluster', 'meet', '127.0.0.1', primary.port, primary.bus);
  const id = (await primary.call('cluster', 'myid')).trim();
  await expect.poll(() => replica.call('cluster', 'replicate', id)).toBe('OK\n');
  await expect.poll(() => replica.call('info')).toContain('master_link_status:up');
  await expect.poll(() => primary.call('cluster', 'slots')).toContain(replica.port);
  for (const node of [primary, replica]) {
    await expect.poll(() => node.call('cluster', 'info')).toContain('cluster_state:ok');
  }

  const said = startWorker(primary.url);
  await expectQueuedRun('cluster', replica.url);
  expect(said).toEqual([]);
  await expect(embed('database', { redis: `${primary.url}/1` })).rejects.toThrow(
    'not allowed in cluster mode',
  );

  primary.child.kill('SIGKILL');
  await expect.poll(() => said).not.toEqual([]);
  await replica.call('cluster', 'failover', 'takeover');
  await expect.poll(() => said.at(-1)).toBe('back');
  await expectQueuedRun('cluster-after', replica.url);
});

test.for([
  ['a replica', ['replicaof', '127.0.0.1'], ['replicaof', 'no', 'one'], 'it is a read-only replica'],
  ['a refusal', ['acl', 'setuser', 'default', '-eval'], ['acl', 'setuser', 'default', '+eval'], 'NOPERM'],
])('a worker waits out %s with few requests, and says why', async ([name, harm, cure, reason], context) => {
  const redis = await startRedis(context);
  await redis.call(...harm, ...(harm[0] === 'replicaof' ? [(await startRedis(context)).port] : []));
  await expect(embed(name, { redis: redis.url })).rejects.toMatchObject({
    code: 'queue_unavailable',
    message: expect.stringContaining(`Redis refused the queue's work: ${reason}`),
  });

  const said = startWorker(redis.url);
  await expect.poll(() => said[0]).toContain(reason);
  await redis.call('config', 'resetstat');
  const start = performance.now();
  await setTimeout(300);
  const errors = Number(/total_error_replies:(\d+)/.exec(await redis.call('info'))[1]);
  expect(errors / (performance.now() - start)).toBeLessThan(0.1); // with no pause, it is about 3 a millisecond

  await redis.call(...cure);
  await expectQueuedRun(name, redis.url);
  expect(said).toEqual([expect.stringContaining(reason), 'back']);
});

test('both sides leave a primary that has become a replica', async (context) => {
  const [old, promoted] = [await startRedis(context), await startRedis(context)];
  const target = { port: old.port };
  const redis = await startEndpoint(target);
  const said = startWorker(redis);
  await expect.poll(() => old.call('info')).toContain('blocked_clients:1');
  await old.call('hset', 'bull:tokun-corpus:meta', 'paused', 1); // so that the tasks wait
  let queued = false;
  const run = embed('failover', { redis, onEvent: (event) => (queued ||= event.for === 'workers') });
  await expect.poll(() => queued).toBe(true);

  await old.call('replicaof', '127.0.0.1', promoted.port);
  await expect.poll(() => said).toContain('it is a read-only replica');
  target.port = promoted.port;
  await run;
  expect(snapshot(path('failover'))).toEqual(expected);
});

test('a worker takes tasks as tokun 0.1 queued them', async (context) => {
  const { port, url } = await startRedis(context);
  await embed('released', { rank: 999, worldSize: 1000 });
  const folder = new LocalFolder(path('released'));
  const { tasks } = await folder.readPlan();
  expect(await folder.unfinished(tasks)).not.toEqual([]);
  const queue = new Queue('tokun-corpus', { connection: { host: '127.0.0.1', port } });
  for (const { number, key } of tasks) await queue.add('embed', { folder: folder.path, number, key });
  await queue.close();

  startWorker(url);
  await expect.poll(() => folder.unfinished(tasks)).toEqual([]);
});
