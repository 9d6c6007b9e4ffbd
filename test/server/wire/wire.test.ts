import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitLines } from '../../../server/stream/lines.js';
import { numberRows } from '../../../server/wire/number-rows.js';

test('every finite float32 survives JSON exactly', () => {
  const edges = [1e-4, 1e-3, 0.1, 1, 10, 1e7, 1e8].flatMap((power) => [
    power,
    power * 0.99999994,
    power * 1.0000001,
  ]);
  const value = fc.oneof(
    fc.float({ noNaN: true, noDefaultInfinity: true }),
    fc.integer().map((n) => n / 2 ** 28),
  );
  const survives = (list) => {
    const values = Float32Array.from(list);
    const parsed = JSON.parse(`[${numberRows(values, values.length / 2)}]`);
    return parsed.length === 2 && parsed.flat().every((number, i) => Math.fround(number) === values[i]);
  };
  fc.assert(fc.property(fc.array(value, { minLength: 512, maxLength: 512 }), survives), {
    examples: [[[...edges, ...edges.map((edge) => -edge)]]],
  });
});

test('numbers are no longer than they need be', () => {
  expect(String(numberRows(Float32Array.of(0, -128, 0.5, 0.1, -1.25, 255), 3))).toBe(
    '[0,-128,0.5],[0.100000001,-1.25,255]',
  );
});

test('lines are the same wherever the blocks are cut', async () => {
  const blocks = fc.array(fc.string({ unit: fc.constantFrom('a', 'b', '\n') }));
  await fc.assert(
    fc.asyncProperty(blocks, async (parts) => {
      const lines = [];
      for await (const line of splitLines(
        parts.map((part) => Buffer.from(part)),
        4,
      )) {
        lines.push(line && String(line));
      }
      const expected = parts.join('').split('\n');
      if (expected.at(-1) === '') expected.pop();
      expect(lines).toEqual(expected.map((line) => (line.length > 4 ? null : line)));
    }),
  );
});
