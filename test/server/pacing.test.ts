import { expect, test } from 'vitest';
import { takeTurn } from '../../server/pacing.js';

test('callers run in order, each in an iteration of the event loop of its own', async () => {
  let iteration = 0;
  let counter = setImmediate(function count() {
    iteration++;
    counter = setImmediate(count);
  });
  const seen = await Promise.all([1, 2, 3].map(() => takeTurn().then(() => iteration)));
  clearImmediate(counter);
  expect(seen).toEqual([...new Set(seen)].sort((a, b) => a - b));
});
