// Keeps long work from holding up the event loop: it is cut into groups, which take turns.
import { setImmediate, setTimeout } from 'node:timers/promises';

const LONG_STEP_MS = 5;

let last: Promise<void> = Promise.resolve();

/**
 * Waits for an iteration of the event loop that no other caller gets. Await it before a step that takes
 * milliseconds: hundreds of clients' steps would otherwise run back to back, with probes and small requests
 * waiting behind them all.
 */
export function takeTurn(): Promise<void> {
  last = last.then(async () => {
    const started = performance.now();
    await setImmediate();
    // Node accepts one connection in an iteration, so a long one must be followed by many short ones.
    if (performance.now() - started > LONG_STEP_MS) await setTimeout(2);
  });
  return last;
}

/** A group takes a few milliseconds to hand to the engine and to read back. */
const GROUP = { tokens: 4096, items: 256 };

export interface Group<T> {
  items: T[];
  tokens: number;
}

/** Cuts a request's items into runs that are done one at a time. An item that is too large is a run by itself. */
export function groupsOf<T>(items: readonly T[], tokensOf: (item: T, index: number) => number): Group<T>[] {
  const groups: Group<T>[] = [];
  for (const [index, item] of items.entries()) {
    const tokens = tokensOf(item, index);
    const last = groups.at(-1);
    if (last && last.items.length < GROUP.items && last.tokens + tokens <= GROUP.tokens) {
      last.items.push(item);
      last.tokens += tokens;
    } else groups.push({ items: [item], tokens });
  }
  return groups;
}
