import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { networkBlueprint } from '../../engines/blueprint.js';
import { WasmThread } from '../../engines/wasm/wasm-thread.js';
import { packageFile } from '../../io/package-files.js';
import { execute, needCommand } from '../support/tools.js';
import { randomWeights } from '../support/weights.js';

const blueprint = networkBlueprint(randomWeights([4]));
const conversion = () => ({ input: Uint8Array.of(0, 0, 0, 97), output: new Float32Array(256) });

test('a thread that never answers is an error, and the next call gets a new one', async () => {
  const thread = new WasmThread(blueprint);
  onTestFinished(() => thread.end('done'));
  vi.spyOn(Worker.prototype, 'postMessage').mockImplementationOnce(() => undefined);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const hung = expect(thread.convert(conversion())).rejects.toThrow('no answer in 120 s');
  vi.advanceTimersByTime(120_000);
  vi.useRealTimers();
  await hung;
  expect((await thread.convert(conversion())).some((value) => value !== 0)).toBe(true);
});

test('a thread that fails gives its reason', async () => {
  const thread = new WasmThread({ ...blueprint, parameters: new Float32Array(1) });
  await expect(thread.convert(conversion())).rejects.toThrow('its thread failed');
});

test("ending a program's own thread that uses the engine leaves no process behind", async (context) => {
  const program = `import(${JSON.stringify(packageFile('dist/index.js'))}).then(async ({ Tokun }) => {
    const { lossless } = await (await Tokun.load({ backend: 'wasm' })).roundTrip(['a'.repeat(9000)]);
    require('node:worker_threads').parentPort.postMessage(lossless);
  });`;
  const worker = new Worker(program, { eval: true, execArgv: [] });
  expect(await once(worker, 'message')).toEqual([true]);
  await worker.terminate();
  const { stdout } = await execute(needCommand(context, 'ps'), ['-o', 'comm=', '--ppid', `${process.pid}`]);
  expect(stdout.trim()).toBe('ps');
});
