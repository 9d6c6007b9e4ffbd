import { setImmediate, setTimeout } from 'node:timers/promises';

const LONG_STEP_MS = 5;

let last: Promise<void> = Promise.resolve();

/**
 * Waits for an iteration of the event loop that no other caller gets. Await it before a step that takes
 * milliseconds: hundreds of clients' steps would otherwise run back to back, with probes and small requests
 * waiting behind them all.
 */
export function takeTurn(): Promise<void> {
  return (last = last.then(async () => {
    const started = performance.now();
    await setImmediate();
    // Node accepts one connection in an iteration, so a long one must be followed by many short ones.
    if (performance.now() - started > LONG_STEP_MS) await setTimeout(2);
  }));
}
