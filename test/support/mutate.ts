import { expect } from 'vitest';
import { TokunError } from '../../pipeline/errors.js';
import { Random } from '../../model/random.js';

const BYTES = Buffer.from('\0\x01\x7f\x80\xff"\\\r\n,[]{}09-e', 'latin1');
const VALUES = [
  '-1',
  '0',
  '1e999',
  '4294967296',
  '9007199254740993',
  '0.5',
  'null',
  '""',
  '[]',
  '{}',
  '"__proto__"',
];

/** A copy with one to three faults, all in the first `reach` bytes. */
export function mutate(original, random, reach = original.length) {
  let bytes = Buffer.from(original);
  for (let faults = 1 + random.below(3); faults > 0; faults--) {
    const at = random.below(Math.min(reach, bytes.length) + 1);
    const pick = (list) => list[random.below(list.length)];
    const splice = (count, inserted = '') =>
      Buffer.concat([bytes.subarray(0, at), Buffer.from(inserted), bytes.subarray(at + count)]);
    const token = /^[\w.]*/.exec(bytes.toString('latin1', at, at + 40))[0];
    bytes = pick([
      () => splice(1, [random.below(256)]),
      () => splice(1, [bytes[at] ^ (1 << random.below(8))]),
      () => splice(1, [pick(BYTES)]),
      () => splice(0, [pick(BYTES)]),
      () => splice(4, [0xff, 0xff, 0xff, 0x7f]),
      () => splice(token.length, pick(VALUES)),
      () => splice(random.below(20)),
      () => splice(0, bytes.subarray(random.below(at + 1), at).subarray(0, 200)),
      () => bytes.subarray(0, at),
    ])();
  }
  return bytes;
}

/**
 * Each try must give a result, or a TokunError of one line with one of `codes`. FUZZ multiplies the tries,
 * for a longer hunt.
 */
export async function fuzz(tries, codes, attempt) {
  const count = tries * Number(process.env.FUZZ ?? 1);
  let refused = 0;
  for (let seed = 0; seed < count; seed++) {
    try {
      await attempt(new Random(seed));
    } catch (error) {
      if (!(error instanceof TokunError)) {
        throw new Error(`Seed ${seed} gave an untyped error`, { cause: error });
      }
      expect(codes, `seed ${seed}: ${error.message}`).toContain(error.code);
      expect(error.message, `seed ${seed}`).not.toMatch(/\n|undefined is|Cannot read propert/);
      refused++;
    }
  }
  expect(refused, 'every try was refused, so the checks on a result never ran').toBeLessThan(count);
}
