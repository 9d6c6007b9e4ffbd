import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { NativeEngine } from '../../../engines/native/native-engine.js';
import { boundEncoder } from '../../../model/fold/bound-encoder.js';
import { coreMargins } from '../../../model/fold/core-proof.js';
import { derive, rounded } from '../../../model/fold/derive.js';
import { serializeFold } from '../../../model/fold/fold-file.js';
import { foldOf, PROVED } from '../../../model/fold/fold-of.js';
import { prove } from '../../../model/fold/proof.js';
import { loadWeights } from '../../../model/weights-file.js';
import { weightsHash } from '../../../model/weights.js';
import { defaultWeights } from '../../../pipeline/default-model.js';
import { tokenize } from '../../../pipeline/text.js';
import { onlyInCi } from '../../support/tools.js';
import { altered, largestDifference, randomWeights } from '../../support/weights.js';

let v2, proof;
beforeAll(async () => {
  v2 = await loadWeights();
  proof = prove(v2, { withCore: true });
});

test('the weights that skip the proof at start-up pass it', () => {
  expect(weightsHash(v2)).toBe(PROVED.weightsHash);
  expect(proof.proved).toBe(true);
  expect(proof.margins.map(({ dtype, margin }) => [dtype, margin.toFixed(4)])).toEqual([
    ['float32', '0.0621'],
    ['float16', '0.0582'],
    ['int8', '0.0017'],
  ]);
});

test('their shipped fold is the one that was proved', () => {
  const derived = serializeFold(rounded(derive(v2)), v2);
  expect(createHash('sha256').update(derived).digest('hex')).toBe(PROVED.foldHash);
  expect(readFileSync(PROVED.foldFile).equals(derived)).toBe(true);
  expect(Buffer.compare(serializeFold(foldOf(v2), v2), derived)).toBe(0);
});

test("the core's numbers are proved too, and one stale bit is noticed (scripts/write-weights.ts mends it)", () => {
  expect(proof.core.map(({ margin }) => margin > 0)).toEqual([true, true, true]);
  const stale = defaultWeights();
  new Uint8Array(stale.kernel.buffer)[4000] ^= 1;
  const derivation = derive(v2);
  expect(() => coreMargins(derivation, boundEncoder(v2, derivation), stale)).toThrow(
    'not those of these weights',
  );
});

test('other weights are not proved, and have no fold', async () => {
  for (const weights of [await loadWeights('tokun-16x4-v1'), randomWeights(), randomWeights([4, 4])]) {
    expect([prove(weights).proved, foldOf(weights)]).toEqual([false, undefined]);
  }
});

test('too coarse an int8 step fails in that dtype alone', (context) => {
  onlyInCi(context);
  const { margins, reason } = prove({ ...v2, config: { ...v2.config, int8Scale: 0.2 } });
  expect(margins.map(({ margin }) => margin > 0)).toEqual([true, true, false]);
  expect(reason).toContain('int8');
});

describe('an altered file that still calls itself lossless', () => {
  const { bytes } = tokenize('AAAAAAAAAAAAAAAA齲潇购葐傰缨媕礸雱緫阼煮採前痚藪\u{10ffff}\u{1f642}');

  async function run(weights, options) {
    const engine = new NativeEngine(weights, options);
    const embeddings = await engine.encode(bytes);
    const decoded = await engine.decode(embeddings);
    await engine.dispose();
    return { embeddings, decoded };
  }

  async function expectTheNetworksResults(weights) {
    const [usual, whole] = [await run(weights), await run(weights, { fold: false })];
    // A change that leaves the weights proved is folded, and then only the network's own rounding differs.
    expect(largestDifference(usual.embeddings, whole.embeddings)).toBeLessThan(3e-4);
    expect(usual.decoded).toEqual(whole.decoded);
  }

  test("gets the network's results, with one byte's row changed", async () => {
    const weights = altered(v2, 'encoder.embedding', (values) => values.fill(0.5, 0x41 * 256, 0x42 * 256));
    expect([weights.config.lossless, foldOf(weights)]).toEqual([true, undefined]);
    await expectTheNetworksResults(weights);
  });

  test("gets the network's results, whichever tensor is changed", async (context) => {
    onlyInCi(context);
    for (const name of Object.keys(v2.tensors)) {
      await expectTheNetworksResults(altered(v2, name, (values) => (values[values.length >> 1] += 0.3)));
    }
  });
});
