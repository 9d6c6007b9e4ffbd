import { expect, test, vi } from 'vitest';
import { randomWeights } from '../support/weights.js';
import { probed } from './probed.js';

const BYTES = Uint8Array.of(0, 0, 0, 97);

const open = () => probed('wasm', randomWeights([4]));

test('a crash fails the call under way, and the next runs on a new worker', async () => {
  const { engine, events } = await open();
  const [before, pid] = [await engine.encode(BYTES), engine.pid];
  process.kill(pid, 'SIGSTOP');
  const [doomed, next] = [engine.encode(BYTES), engine.encode(BYTES)];
  setImmediate(() => process.kill(pid, 'SIGKILL'));
  await expect(doomed).rejects.toThrow('SIGKILL');
  expect(await next).toEqual(before);
  expect(engine.pid).not.toBe(pid);
  expect(events).toMatchObject([{ type: 'crashed', backend: 'tensorflow' }]);
});

test('a hung worker is killed and replaced', async () => {
  const { engine } = await open();
  process.kill(engine.pid, 'SIGSTOP');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const hung = expect(engine.encode(BYTES)).rejects.toThrow('no answer in 120 s');
  await new Promise(setImmediate);
  vi.advanceTimersByTime(120_000);
  vi.useRealTimers();
  await hung;
  expect(await engine.encode(BYTES)).toHaveLength(256);
});

test('a worker that keeps dying is given up, and calls then fail at once', async () => {
  const { engine, events } = await open();
  for (let deaths = 1; deaths <= 5; deaths++) {
    await expect.poll(() => engine.ready).toBe(true);
    process.kill(engine.pid, 'SIGKILL');
    await expect.poll(() => events.length).toBeGreaterThanOrEqual(deaths);
  }
  expect(events.at(-1).type).toBe('lost');
  await expect(engine.encode(BYTES)).rejects.toThrow('5 workers died in a row');
});

test('dispose ends the worker, and is no crash', async () => {
  const { engine, events } = await open();
  await engine.dispose();
  expect(() => process.kill(engine.pid, 0)).toThrow('ESRCH');
  expect(events).toEqual([]);
});
