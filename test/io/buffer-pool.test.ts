import { expect, test } from 'vitest';
import { borrow, giveBack } from '../../io/buffer-pool.js';

test('memory that is given back is lent again, to one borrower at a time', () => {
  const first = borrow('float32', 5000);
  giveBack(first);
  const second = borrow('int8', 20_000);
  expect(second).toHaveLength(20_000);
  expect(second.buffer).toBe(first.buffer);
  expect(borrow('int8', 20_000).buffer).not.toBe(first.buffer);
});

test('beyond 32 MiB, the oldest spare memory is freed', () => {
  const arrays = [1, 2, 3].map(() => borrow('int8', 2 ** 24));
  for (const array of arrays) giveBack(array);
  expect(arrays.map(({ length }) => length)).toEqual([0, 2 ** 24, 2 ** 24]);
});
