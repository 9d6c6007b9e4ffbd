// embedSync, decodeSync and `into`, and what callers may do with their arrays meanwhile.
import fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { loadAddon } from '../../engines/native/addon.js';
import { Tokun } from '../../index.js';
import { bytesOf } from '../../io/bytes.js';
import { loadWeights, saveWeights } from '../../model/weights-file.js';
import { ARRAYS } from '../../pipeline/dtypes.js';
import { tokenizeAll } from '../../pipeline/text.js';
import { probeEnvironment } from '../engines/probed.js';
import { anyAlign, anyDtype, hardText } from '../support/hard-text.js';
import { scratchFolder } from '../support/scratch.js';
import { randomWeights } from '../support/weights.js';

const path = scratchFolder();
const LONG = 'Une unité 🙂 lexicale. '.repeat(3000);
const transfer = ({ buffer }) => structuredClone(buffer, { transfer: [buffer] });
const same = (a, b) => bytesOf(a).equals(bytesOf(b));

test.each(loadAddon().kernels())('on %s, text gives the very bits that its bytes give', async (kernels) => {
  const engine = new NativeEngine(await loadWeights(), { kernels, threads: 3 });
  onTestFinished(() => engine.dispose());
  const check = async (texts, align, dtype) => {
    const { bytes, tokens } = tokenizeAll(16, texts, align);
    const fromText = new ARRAYS[dtype](tokens * 256);
    const fromBytes = fromText.slice();
    engine.embedSync(texts, align, [fromText]);
    await engine.encodeInto(bytes, [fromBytes]);
    expect(same(fromText, fromBytes)).toBe(true);
  };
  await fc.assert(fc.asyncProperty(fc.array(hardText), anyAlign, anyDtype, check));
  await check(['\ud83d', '\ude42', `${'a'.repeat(15)}🙂`, '', LONG], 'fixed', 'float32');
});

describe.each(['native', 'wasm'])('on %s', async (backend) => {
  const tokun = await Tokun.load({ backend, threads: 2, maxBatchTokens: 100 });
  afterAll(() => tokun.dispose());

  test('embedSync equals embedPacked however that is sliced, and decodeSync undoes it', async () => {
    const sliced = await Tokun.load({ backend, maxBatchTokens: 2 });
    onTestFinished(() => sliced.dispose());
    await fc.assert(
      fc.asyncProperty(
        fc.array(hardText, { maxLength: 4 }),
        anyAlign,
        anyDtype,
        async (texts, align, dtype) => {
          const { embeddings, ...shape } = tokun.embedSync(texts, { align, dtype });
          const { embeddings: expected, ...expectedShape } = await sliced.embedPacked(texts, {
            align,
            dtype,
          });
          expect(shape).toEqual(expectedShape);
          expect(same(embeddings, expected)).toBe(true);
          expect(tokun.decodeSync({ ...shape, embeddings })).toEqual(texts);
        },
      ),
    );
  });

  test('embedSync cuts a very long call without moving a token', async () => {
    const texts = ['a ', '🙂 '.repeat(66_000), 'z'];
    const options = { align: 'words', dtype: 'int8' };
    const { embeddings } = tokun.embedSync(texts, options);
    expect(same(embeddings, (await tokun.embedPacked(texts, options)).embeddings)).toBe(true);
  });

  test.each(['embedSync', 'embedPacked'])(
    '%s fills the start of `into`, and nothing else',
    async (method) => {
      const whole = new Int8Array(1 + 3 * 256).fill(7);
      const packed = await tokun[method](['one', 'two'], { dtype: 'int8', into: whole.subarray(1) });
      expect(packed.embeddings.buffer).toBe(whole.buffer);
      expect(tokun.decodeSync(packed)).toEqual(['one', 'two']);
      expect(new Set([whole[0], ...whole.subarray(513)])).toEqual(new Set([7]));
    },
  );

  test.each(['embedSync', 'embedPacked'])('%s says what `into` must be', async (method) => {
    const call = async (options) => tokun[method](['one', 'two'], options);
    await expect(call({ into: new Float32Array(511) })).rejects.toThrow(
      'has 511 values, but 2 tokens need 512',
    );
    await expect(call({ into: new Int8Array(512) })).rejects.toThrow(
      /Float32Array of at least 512.*dtype to int8/,
    );
    await expect(call({ into: [] })).rejects.toMatchObject({ code: 'invalid_input', param: 'into' });
    await expect(call({ onto: [] })).rejects.toThrow('onto is not known');
    const gone = new Float32Array(512);
    transfer(gone);
    await expect(call({ into: gone })).rejects.toThrow('transferred');
  });

  test('an `into` that is transferred is never written to again, and harms no other call', async () => {
    const into = new Float32Array(5000 * 256);
    const doomed = tokun.embedPacked([LONG], { into });
    const other = tokun.roundTrip(['bystander']);
    const moved = new Float32Array(transfer(into)).fill(0);
    await expect(doomed).rejects.toMatchObject({ name: 'TokunError', param: 'into' });
    expect((await other).lossless).toBe(true);
    expect(moved.every((value) => value === 0)).toBe(true);
  });

  test('two calls cannot fill the same memory at once', async () => {
    const into = new Float32Array(5001 * 256);
    const first = tokun.embedPacked([LONG], { into });
    await expect(tokun.embedPacked(['b'], { into })).rejects.toThrow('another call');
    expect(() => tokun.embedSync(['b'], { into })).toThrow('another call');
    expect(tokun.embedSync(['b'], { into: into.subarray(5000 * 256) }).tokens).toBe(1);
    expect(tokun.decodeSync(await first)).toEqual([LONG]);
  });

  test.each([
    ['refilled', (values) => values.fill(NaN)],
    ['transferred', transfer],
  ])('decode gives the original text though the array is then %s', async (_, spoil) => {
    const packed = tokun.embedSync([LONG]);
    const calls = [tokun.decodePacked(packed), tokun.decode([{ embeddings: packed.embeddings }])];
    spoil(packed.embeddings);
    expect(await Promise.all(calls)).toEqual([[LONG], [LONG]]);
  });

  test('embeddings that were transferred before the call do not pass for no text', async () => {
    const { embeddings } = tokun.embedSync(['gone']);
    transfer(embeddings);
    await expect(tokun.decode([{ embeddings }])).rejects.toThrow('transferred');
  });

  test('a list that changes after the call does not change its result', async () => {
    const texts = [LONG, 'last'];
    const call = tokun.embedPacked(texts);
    texts[1] = 'other';
    expect(tokun.decodeSync(await call)[1]).toBe('last');
  });

  test('weights that are not proved work synchronously too, and into an array', async () => {
    await saveWeights(path(backend), randomWeights([4]));
    const other = await Tokun.load({ backend, weights: path(backend) });
    const texts = ['more than a dozen characters'];
    const packed = other.embedSync(texts);
    const { embeddings } = await other.embedPacked(texts, { into: new Float32Array(28 * 256) });
    expect(same(packed.embeddings, embeddings)).toBe(true);
    expect(other.decodeSync(packed)).toEqual(await other.decodePacked(packed));

    const into = new Float32Array(28 * 256);
    const doomed = other.embedPacked(texts, { into });
    const moved = new Float32Array(transfer(into));
    await expect(doomed).rejects.toThrow('transferred');
    expect(moved.every((value) => value === 0)).toBe(true);
    await other.dispose();
    expect(() => other.embedSync(texts)).toThrow('disposed');
  });

  test('a length that would drop words is an error, as is a missing align', async () => {
    const [{ embeddings }] = await tokun.embed(['to be or not to be'], { align: 'words' });
    const decode = (fields) => tokun.decode([{ embeddings, ...fields }]);
    await expect(decode({ align: 'words', length: 6 })).rejects.toMatchObject({
      param: 'documents[0].length',
    });
    await expect(decode({})).rejects.toMatchObject({ param: 'documents[0].align' });
    expect(await decode({ align: 'words', length: 18 })).toEqual(['to be or not to be']);
  });
});

test('an engine in another process says that it cannot work synchronously', async () => {
  for (const [key, value] of Object.entries(probeEnvironment('wasm'))) vi.stubEnv(key, value);
  const tokun = await Tokun.load({ backend: 'tensorflow' });
  onTestFinished(() => tokun.dispose());
  const packed = await tokun.embedPacked(['a'], { into: new Float32Array(256) });
  expect(await tokun.decodePacked(packed)).toEqual(['a']);
  expect(() => tokun.embedSync(['a'])).toThrow('cannot work synchronously');
  expect(() => tokun.decodeSync(packed)).toThrow('cannot work synchronously');
});
