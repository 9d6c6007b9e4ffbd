// Runs on a bucket behind a network that misbehaves, and runs that are killed.
import { mkdirSync, readdirSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { tableFromArrays, tableToIPC, utf8 } from '@uwdata/flechette';
import { zipSync } from 'fflate';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { expect, onTestFinished, test, vi } from 'vitest';
import { passOn } from '../../../bench/bucket/proxy.js';
import { NativeEngine } from '../../../engines/native/native-engine.js';
import { FAULTS, REFUSED, spoiling } from '../../support/bucket.js';
import { startTokun } from '../../support/processes.js';
import { scratchFolder } from '../../support/scratch.js';
import { onlyInCi } from '../../support/tools.js';
import { bucketRuns, jsonl, textsOf } from './bucket-runs.js';

const { bucket, embed, decode, expectWhole } = bucketRuns();
const path = scratchFolder();
const TEXTS = textsOf(30);
const putInput = (content = jsonl(TEXTS)) => bucket.putAll(bucket.fresh(), { 'in.jsonl': content });

test.for(Object.keys(FAULTS))('%s, at the first try of every request', async (fault) => {
  vi.stubEnv('TOKUN_STORAGE_TIMEOUT', fault.startsWith('stall') ? '0.3' : '60');
  const top = await putInput(`${jsonl(TEXTS)}bad\n`);
  bucket.proxy.handle = spoiling(({ repeats }) => repeats === 0, FAULTS[fault]);
  const { skipped } = await embed(top, `${top}/out`, { skipErrors: true });
  expect(skipped).toBe(1);
  await expectWhole(`${top}/out`, TEXTS);
});

test.for(['lost reply', 'SlowDown', 'conflict'])('%s, in an upload in parts', async (fault) => {
  const texts = ['x'.repeat(1_100_000)];
  const top = await putInput(jsonl(texts));
  let completions = 0;
  const isSpoilt = ({ url, repeats }) =>
    url.includes('embeddings') &&
    repeats === 0 &&
    (fault !== 'conflict' || !url.includes('uploadId') || url.includes('partNumber') || completions++ === 0);
  bucket.proxy.handle = spoiling(isSpoilt, FAULTS[fault]);
  await embed(top, `${top}/out`, { dtype: 'float32' });
  await expectWhole(`${top}/out`, texts);
});

const LARGE = Array.from({ length: 48 }, (_, i) => `${i} ${'x'.repeat(90_000)}`);
test.for([
  ['jsonl.gz', () => gzipSync(jsonl(LARGE), { level: 0 })],
  ['zip', () => zipSync({ 'a.jsonl': Buffer.from(jsonl(LARGE)) }, { level: 0 })],
  [
    'arrow',
    () =>
      tableToIPC(tableFromArrays({ text: LARGE }, { types: { text: utf8() }, maxBatchRows: 24 }), {
        format: 'stream',
      }),
  ],
  [
    'parquet',
    () =>
      Buffer.from(
        parquetWriteBuffer({
          columnData: [{ name: 'text', data: LARGE, type: 'STRING' }],
          codec: 'UNCOMPRESSED',
          rowGroupSize: 24,
        }),
      ),
  ],
])(
  'a read of %s that fails, whichever it is, is never skipped as damaged data',
  async ([kind, write], context) => {
    onlyInCi(context);
    vi.stubEnv('TOKUN_STORAGE_TRIES', '1');
    const input = `${bucket.fresh()}/in.${kind}`;
    await bucket.put(input, write());
    for (let failing = 0; ; failing++) {
      let reads = 0;
      bucket.proxy.handle = spoiling(({ method }) => method === 'GET' && reads++ === failing, FAULTS['500']);
      const out = path(`${kind}-${failing}`);
      const result = await embed(input, out, { skipErrors: true, taskBytes: 2 ** 17 }).catch(
        (error) => error,
      );
      if (reads <= failing) return expect(await decode(out)).toEqual(LARGE);
      expect(result).toMatchObject({ code: 'file_error', message: expect.stringContaining(input) });
    }
  },
);

test.for([
  ['the server answered 503 (SlowDown)', FAULTS.SlowDown],
  ['InvalidAccessKeyId: the AWS credentials are refused', REFUSED],
])('a run that ends with "%s" names the object, tells no secret, and resumes', async ([cause, fault]) => {
  vi.stubEnv('TOKUN_STORAGE_TRIES', '2');
  const top = await putInput();
  bucket.proxy.handle = spoiling(({ url }) => url.includes('00001-0000.index'), fault);
  const error = await embed(top, `${top}/out`).catch((error) => error);
  expect(error.message).toContain(`${top}/out/00001-0000.index.npy`);
  expect(error.message).toContain(cause);
  expect(error.stack + error.cause).not.toMatch(/DUMMY|dummy|Signature/);

  bucket.proxy.handle = spoiling(
    ({ method, url }) => method === 'PUT' && url.includes('00000-0000'),
    REFUSED,
  );
  await embed(top, `${top}/out`);
  await expectWhole(`${top}/out`, TEXTS);
});

test('the real server refuses a wrong secret', async () => {
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', 'wrong');
  await expect(embed('s3://private/ready', bucket.fresh())).rejects.toThrow(
    /plan.json.*403.*credentials are refused/,
  );
});

test('a store that ignores If-None-Match is found out before anything is embedded', async () => {
  const top = await putInput();
  for (const ignoring of ['PUT', 'POST']) {
    bucket.proxy.handle = async (exchange) => {
      const reply = await exchange.forward();
      if (reply.statusCode !== 412 || exchange.incoming.method !== ignoring) return exchange.relay(reply);
      return exchange.outgoing.end(
        ignoring === 'POST' ? '<CompleteMultipartUploadResult></CompleteMultipartUploadResult>' : '',
      );
    };
    await expect(embed(top, `${top}/${ignoring}`)).rejects.toThrow('cannot commit safely');
    expect(await bucket.names(`${top}/${ignoring}`)).toEqual([]);
  }
});

test('an input that is replaced during the run, even by one of the same size, stops it', async () => {
  const top = await putInput();
  const replace = async (exchange) => {
    await bucket.put(`${top}/in.jsonl`, jsonl(TEXTS).replaceAll('a', 'b'));
    return passOn(exchange);
  };
  bucket.proxy.handle = spoiling(({ method, url }) => method === 'PUT' && url.includes('plan.json'), replace);
  await expect(embed(top, `${top}/out`)).rejects.toThrow(`"${top}/in.jsonl" changed`);
  await expect(embed(top, `${top}/out`)).rejects.toThrow('was made from other inputs');
  await bucket.put(`${top}/in.jsonl`, jsonl(TEXTS));
  bucket.proxy.handle = passOn;
  await embed(top, `${top}/out`);
  await expectWhole(`${top}/out`, TEXTS);
});

test("two runs on one task, whose last digits differ, leave the first upload and that one's checksum", async () => {
  const { embedSync } = NativeEngine.prototype;
  let calls = 0;
  const drifting = vi
    .spyOn(NativeEngine.prototype, 'embedSync')
    .mockImplementation(function (texts, align, outputs) {
      embedSync.call(this, texts, align, outputs);
      outputs[0][0] += 1e-6 * ++calls;
    });
  onTestFinished(() => drifting.mockRestore());
  const top = await putInput();
  // Neither may upload a shard until both have made it.
  const meetings = new Map();
  let refusals = 0;
  bucket.proxy.handle = spoiling(
    ({ method, url }) => method === 'PUT' && url.includes('embeddings'),
    async (exchange) => {
      const { url } = exchange.incoming;
      if (meetings.has(url)) meetings.get(url)();
      else await new Promise((resolve) => meetings.set(url, resolve));
      const reply = await exchange.forward();
      refusals += Number(reply.statusCode === 412);
      return exchange.relay(reply);
    },
  );
  const run = () => embed(`${top}/in.jsonl`, `${top}/out`, { dtype: 'float32' });
  const [first, second] = await Promise.all([run(), run()]);
  expect(first).toEqual(second);
  expect(refusals).toBe(first.shards.length);
  await expectWhole(`${top}/out`, TEXTS);
});

test(
  'kill -9 after any write leaves a folder that resumes, and nothing behind',
  { timeout: 600_000 },
  async (context) => {
    onlyInCi(context);
    mkdirSync(path('tmp'));
    vi.stubEnv('TMPDIR', path('tmp'));
    const texts = TEXTS.slice(0, 20);
    const input = `${bucket.fresh()}/in.zip`;
    await bucket.put(input, zipSync({ 'a.jsonl': Buffer.from(`${jsonl(texts)}bad\n`) }));
    const flags = ['--dtype', 'int8', '--task-bytes', '2000', '--skip-errors'];
    for (let fatal = 0; ; fatal++) {
      const out = bucket.fresh();
      const run = startTokun(['corpus', 'embed', input, '--out', out, ...flags]);
      let writes = 0;
      const underWay = [];
      bucket.proxy.handle = spoiling(
        ({ method }) => method !== 'GET' && method !== 'HEAD',
        async (exchange) => {
          underWay.push(exchange.forward());
          const reply = await underWay.at(-1);
          if (writes++ === fatal) run.child.kill('SIGKILL');
          else await exchange.relay(reply);
        },
      );
      const code = await run.exited;
      await Promise.allSettled(underWay);
      bucket.proxy.handle = passOn;
      await embed(input, out, { skipErrors: true });
      await expectWhole(out, texts);
      if (code === null) continue;
      expect([code, fatal > 20], run.said).toEqual([0, true]);
      return expect(readdirSync(path('tmp'))).toEqual([]);
    }
  },
);
