import { expect, test } from 'vitest';
import { Random } from '../../model/random.js';

test('a seed fixes the numbers, and all of its bits count', () => {
  const first = (seed) => new Random(seed).uniform();
  expect(first(1)).toBe(first(1));
  expect(new Set([0, 1, -1, 2 ** 32, 2 ** 32 + 1].map(first)).size).toBe(5);
});

test('a saved generator carries on exactly, even between the two normals of a pair', () => {
  const random = new Random(1);
  for (let i = 0; i < 2; i++) {
    random.normal();
    const restored = Random.restore(JSON.parse(JSON.stringify(random.save())));
    expect([restored.normal(), restored.normal()]).toEqual([random.normal(), random.normal()]);
  }
});

test('noise is Gaussian, with the deviation asked for', () => {
  const values = new Random(1).addNoise(new Float64Array(200_000), 0.3);
  const moment = (power) => values.reduce((sum, value) => sum + (value / 0.3) ** power, 0) / values.length;
  expect(moment(1)).toBeCloseTo(0, 2);
  expect(moment(2)).toBeCloseTo(1, 1.8);
  expect(moment(4)).toBeCloseTo(3, 1);
});

test('a permutation has every number once', () => {
  const order = new Random(1).permutation(100);
  expect([...order]).not.toEqual([...Array(100).keys()]);
  expect([...order.sort()]).toEqual([...Array(100).keys()]);
});
