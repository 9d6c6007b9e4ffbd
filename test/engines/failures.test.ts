// An engine's failure is an error, never a result, and the next call runs on a new worker.
import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { saveWeights } from '../../model/weights-file.js';
import { tokenizeBy } from '../../pipeline/text.js';
import { spawnServer } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { execute, needCommand, onlyInCi } from '../support/tools.js';
import { largestDifference, randomWeights } from '../support/weights.js';
import { probed, probeEnvironment, probeWorker } from './probed.js';

const path = scratchFolder();
const weights = randomWeights([4]); // a token is one character
const native = new NativeEngine(weights);
const bytesOf = (text) => tokenizeBy(1, text).bytes;

async function expectRight(engine, text) {
  const [given, expected] = [await engine.encode(bytesOf(text)), await native.encode(bytesOf(text))];
  expect(largestDifference(given, expected)).toBeLessThan(1e-4);
}

test.for([
  { name: 'wasm', fault: 'trap', reason: 'out of bounds' },
  { name: 'wasm', fault: 'abort', reason: /SIGKILL, last saying: Check failed: the launch$/ },
  { name: 'wasm', fault: 'fillMemory', reason: 'out of memory' },
  { name: 'tensorflow', fault: 'giveNaN', reason: 'not finite', slow: true },
  { name: 'tensorflow', fault: 'failOps', reason: 'CUDA_ERROR_ILLEGAL_ADDRESS', slow: true },
  { name: 'tensorflow', fault: 'giveTooLittle', reason: 'wrong number of embeddings', slow: true },
  { name: 'webgpu', fault: 'refuseBuffers', reason: /out-of-memory.*OUT_OF_DEVICE_MEMORY/, slow: true },
  { name: 'webgpu', fault: 'loseDeviceInNextCall', reason: 'the WebGPU device was lost', slow: true },
])('$name: $fault', async ({ name, fault, reason, slow }, context) => {
  if (slow) onlyInCi(context);
  const { engine, events, probe } = await probed(name, weights, context);
  await probe(fault);
  await expect(engine.encodeInto(bytesOf('a'), [new Int8Array(256)])).rejects.toThrow(reason);
  expect(engine.ready).toBe(false);
  await expectRight(engine, 'b');
  expect(engine.ready).toBe(true);
  expect(events).toEqual([{ type: 'crashed', backend: engine.name, reason: expect.stringMatching(reason) }]);
});

test.runIf(process.platform === 'linux')('native: memory runs out', async (context) => {
  const source = `#include <stdlib.h>
    #include <malloc.h>
    void *aligned_alloc(size_t step, size_t size) { return getenv("FULL") ? NULL : memalign(step, size); }`;
  writeFileSync(path('full.c'), source);
  await execute(needCommand(context, 'cc'), ['-shared', '-fPIC', path('full.c'), '-o', path('full.so')]);
  await saveWeights(path('weights'), weights);
  const program = `
    const { Tokun } = await import('tokun');
    const tokun = await Tokun.load({ backend: 'native', weights: process.argv[1] });
    const documents = await tokun.embed(['a']);
    const tryBoth = () => Promise.allSettled([tokun.embed(['a']), tokun.decode(documents)]);
    process.env.FULL = 'yes';
    const failed = await tryBoth();
    delete process.env.FULL;
    for (const { status, reason } of [...failed, ...(await tryBoth())]) console.log(reason?.message ?? status);`;
  const { stdout } = await execute(
    process.execPath,
    ['--input-type=module', '-e', program, path('weights')],
    {
      env: { ...process.env, LD_PRELOAD: path('full.so') },
    },
  );
  expect(stdout).toBe('The engine failed: out of memory.\n'.repeat(2) + 'fulfilled\n'.repeat(2));
});

test('a call that is too large for the device is halved until it fits', async (context) => {
  vi.stubEnv('PROBE_CALL_BYTES', '16');
  const { engine, events } = await probed('wasm', weights, context);
  const bytes = bytesOf('eleven runs');
  const outputs = () => [new Int8Array(3 * 256), new Float32Array(6 * 256), new Uint16Array(2 * 256)];
  const [given, expected] = [outputs(), outputs()];
  await engine.encodeInto(bytes, given);
  await native.encodeInto(bytes, expected);
  given.forEach((values, i) => {
    expect(largestDifference(values, expected[i])).toBeLessThanOrEqual(i === 1 ? 1e-4 : 1);
  });
  await expectRight(engine, 'and so is the next');
  expect(events.map(({ type }) => type)).toEqual(['crashed', 'crashed']); // at 11 tokens, and at 8
});

test('a server whose WebGPU device is lost while idle is not ready until it has another', async (context) => {
  onlyInCi(context);
  await saveWeights(path('weights'), weights);
  const flags = ['--backend', 'webgpu', '--weights', path('weights')];
  const server = await spawnServer(flags, probeEnvironment('webgpu', context));
  const readiness = async () => (await server.get('/ready')).status;
  const before = await server.json('/v1/embed', { input: 'ab' });

  const { stdout } = await execute(needCommand(context, 'pgrep'), ['-P', `${server.child.pid}`]);
  await probeWorker(Number(stdout), 'loseDevice').catch(() => undefined);
  await expect.poll(readiness).toBe(503);
  expect(await server.json('/v1/embed', { input: 'ab' })).toEqual(before);
  expect(await readiness()).toBe(200);
  expect(await server.metric('tokun_engine_crashes_total')).toBe(1);
});
