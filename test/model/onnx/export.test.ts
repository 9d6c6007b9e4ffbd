import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { withEngine } from '../../../engines/open-engine.js';
import { mixedTokens } from '../../../training/evaluation/samples.js';
import { packageFile } from '../../../io/package-files.js';
import { tokenBytes, tokenCharacters } from '../../../model/config.js';
import { toOnnx } from '../../../model/onnx/export.js';
import { loadWeights, saveWeights } from '../../../model/weights-file.js';
import { modelId } from '../../../model/weights.js';
import { Random } from '../../../model/random.js';
import { tokun } from '../../support/cli.js';
import { scratchFolder } from '../../support/scratch.js';
import { execute, needPython, python } from '../../support/tools.js';
import { VARIANTS } from '../../support/variants.js';
import { largestDifference, randomWeights } from '../../support/weights.js';

const path = scratchFolder();
const WEIGHTS = {
  v2: () => loadWeights(packageFile('weights/tokun-16x4-v2.safetensors')),
  v1: () => loadWeights(packageFile('weights/tokun-16x4-v1.safetensors')),
  ...Object.fromEntries(
    VARIANTS.map(({ variant, groups, head }) => [`${variant} ${head}`, () => randomWeights(groups, head)]),
  ),
};

/** Writes the models and their inputs, and gives what the native engine makes of those. */
async function prepare(name, weights) {
  const random = new Random(3);
  const bytes = mixedTokens(24, tokenCharacters(weights.config), random);
  const token = (...start) =>
    Uint8Array.from({ length: tokenBytes(weights.config) }, (_, at) => start[at] ?? 0);
  mkdirSync(path(name));
  return withEngine('native', weights, { threads: 1 }, async (engine) => {
    const embeddings = await engine.encode(bytes);
    const vectors = {
      exact: embeddings,
      noisy: random.addNoise(embeddings.slice(), 0.3),
      // The last vector is so far from every embedding that a fold would decode it wrongly.
      far: embeddings.map((value, at) => (at < embeddings.length - 256 ? value : 100 * random.normal())),
    };
    const { encoder, decoder } = toOnnx(weights);
    const files = {
      'encoder.onnx': encoder,
      'decoder.onnx': decoder,
      'text.bytes': bytes,
      'none.bytes': token().subarray(0, 0),
      'little-endian.bytes': token(0x61),
      'plane-17.bytes': token(0, 17),
      'none.embeddings': new Float32Array(0),
      'nan.embeddings': new Float32Array(256).fill(NaN),
    };
    const decoded = {};
    for (const [kind, values] of Object.entries(vectors)) {
      files[`${kind}.embeddings`] = values;
      decoded[kind] = await engine.decode(values);
    }
    for (const [file, content] of Object.entries(files)) writeFileSync(path(name, file), content);
    return { id: modelId(weights), bytes, embeddings, decoded };
  });
}

let started;
/** Python starts once, for all the tests. */
async function run(name, context) {
  if (!started) for (const module of ['onnx', 'onnxruntime']) needPython(context, module);
  started ??= (async () => {
    const names = Object.keys(WEIGHTS);
    const expected = [];
    for (const each of names) expected.push(await prepare(each, await WEIGHTS[each]()));
    const source = readFileSync(packageFile('test/model/onnx/runtime.py'), 'utf8');
    const reports = await python(source, ...names.map((each) => path(each)));
    return new Map(names.map((each, i) => [each, { ...expected[i], ...reports[i] }]));
  })();
  const results = (await started).get(name);
  return { ...results, output: (input) => new Uint8Array(readFileSync(path(name, `${input}.out`))) };
}

test.for(Object.keys(WEIGHTS))('ONNX Runtime computes what the library does: %s', async (name, context) => {
  const { id, embeddings, decoded, models, errors, output } = await run(name, context);
  expect(models).toEqual([id, id]);
  // v2's sums are larger, and so is their rounding.
  const tolerance = name === 'v2' ? 5e-4 : 1e-4;
  expect(largestDifference(new Float32Array(output('text.bytes').buffer), embeddings)).toBeLessThan(
    tolerance,
  );
  for (const kind of Object.keys(decoded)) expect(output(`${kind}.embeddings`), kind).toEqual(decoded[kind]);

  expect([output('none.bytes').length, output('none.embeddings').length]).toEqual([0, 0]);
  expect(output('nan.embeddings').filter((byte, at) => byte > [0, 16, 255, 255][at % 4])).toHaveLength(0);
  const refusal = expect.stringContaining('bytes must be UTF-32-BE');
  expect(errors).toEqual({ 'little-endian.bytes': refusal, 'plane-17.bytes': refusal });
});

test('proved weights are folded, and decode to the same bytes', async (context) => {
  const { bytes, output } = await run('v2', context);
  expect(statSync(path('v2/encoder.onnx')).size).toBeLessThan(300_000); // the network's takes 5.5 MB
  expect(output('exact.embeddings')).toEqual(bytes);
});

test('tokun export writes both files, and replaces neither without --force', async () => {
  const weights = randomWeights([4]);
  await saveWeights(path('small.safetensors'), weights);
  const command = ['export', path('a/b'), '--weights', path('small.safetensors')];
  mkdirSync(path('a/b'), { recursive: true });
  writeFileSync(path('a/b/decoder.onnx'), 'precious');
  expect(await tokun(command)).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
  expect(readdirSync(path('a/b'))).toEqual(['decoder.onnx']);

  expect(await tokun([...command, '--force'])).toEqual({
    code: 0,
    stdout: `${modelId(weights)}\n`,
    stderr: '',
  });
  for (const [half, content] of Object.entries(toOnnx(weights))) {
    expect(readFileSync(path(`a/b/${half}.onnx`)).equals(content)).toBe(true);
  }
});

test('tokun export makes no folder for weights that it cannot read', async () => {
  expect(await tokun(['export', path('unmade'), '--weights', path('missing')])).toMatchObject({ code: 1 });
  expect(existsSync(path('unmade'))).toBe(false);
});

test("the docs' example prints what they show", async (context) => {
  const interpreter = needPython(context, 'onnxruntime');
  const page = readFileSync(packageFile('docs/onnx.md'), 'utf8');
  const [source, printed] = ['python', 'text'].map(
    (kind) => page.split(`\`\`\`${kind}\n`)[1].split('```')[0],
  );
  expect(await tokun(['export', path('tokun-onnx')])).toMatchObject({ code: 0 });
  expect(await execute(interpreter, ['-c', source], { cwd: path() })).toEqual({
    stdout: printed,
    stderr: '',
  });
});
