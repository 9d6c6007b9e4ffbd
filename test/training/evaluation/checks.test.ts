import { beforeAll, expect, test } from 'vitest';
import { withEngine } from '../../../engines/open-engine.js';
import { runChecks, unicodeChecks } from '../../../training/evaluation/checks.js';
import { loadWeights } from '../../../model/weights-file.js';
import { CODE_POINTS, readCodePoint } from '../../../pipeline/text.js';
import { onlyInCi } from '../../support/tools.js';

let weights, config, checks;
const onNative = (use) => withEngine('native', weights, {}, use);
beforeAll(async () => {
  weights = await loadWeights();
  config = weights.config;
  checks = await onNative((engine) => unicodeChecks(engine, config));
});

test('at least 96.8% of random characters survive noise 0.3', async () => {
  const noisy = checks.filter(({ noise }) => noise === 0.3);
  const verdict = await onNative((engine) => runChecks(engine, config, noisy));
  expect(verdict.checks[0].accuracy.character).toBeGreaterThan(0.968);
});

test('the checks really cover every code point at every position', (context) => {
  onlyInCi(context);
  const exact = checks.filter(({ name }) => name.startsWith('all code points'));
  const covered = exact.map(({ samples }) => {
    const positions = new Uint16Array(CODE_POINTS);
    for (const { bytes } of samples()) {
      for (let i = 0; i < bytes.length / 4; i++) positions[readCodePoint(bytes, i)] |= 1 << (i % 16);
    }
    return positions.includes(0)
      ? 'some'
      : positions.every((mask) => mask === 0xffff)
        ? 'everywhere'
        : 'once';
  });
  expect(covered).toEqual(['once', 'once', 'once', 'everywhere', 'everywhere']);
});

test('one wrong character is enough to fail', async () => {
  const echo = {
    batchTokens: 4096,
    encode: async (bytes) => Float32Array.from(bytes),
    decode: async (values) =>
      Uint8Array.from(values).map((byte, at, all) =>
        at % 4 === 3 && readCodePoint(all, at >> 2) === 0x10fffe ? 0 : byte,
      ),
  };
  const inOrder = checks.filter(({ name }) => name.endsWith('in order'));
  expect(await runChecks(echo, config, inOrder)).toMatchObject({
    lossless: false,
    checks: [{ characters: CODE_POINTS, wrong: 1, passed: false }],
  });
});
