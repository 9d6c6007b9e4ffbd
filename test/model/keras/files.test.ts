import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { unzipSync, zipSync } from 'fflate';
import { beforeAll, expect, test } from 'vitest';
import { Tokun, TokunError } from '../../../index.js';
import { configSchema } from '../../../model/config.js';
import { readHdf5, writeHdf5 } from '../../../model/keras/hdf5.js';
import { ZipArchive } from '../../../model/keras/zip.js';
import { loadWeights, saveKerasWeights, saveWeights } from '../../../model/weights-file.js';
import { modelId } from '../../../model/weights.js';
import { tokun } from '../../support/cli.js';
import { scratchFolder } from '../../support/scratch.js';
import { onlyInCi } from '../../support/tools.js';
import { randomWeights } from '../../support/weights.js';

const H5 = 'model.weights.h5';
const path = scratchFolder();
const weights = randomWeights([4]);
weights.config = configSchema.parse({ groups: [4], name: 'mine', int8Scale: 0.03 });
let file, members, datasets;

beforeAll(async () => {
  await saveKerasWeights(path('good.keras'), weights);
  file = readFileSync(path('good.keras'));
  members = unzipSync(file);
  datasets = [...(await readHdf5(members[H5], 'layers'))];
});

const zipped = (changes) => Buffer.from(zipSync({ ...members, ...changes }, { level: 0 }));
const withDatasets = async (list) => zipped({ [H5]: await writeHdf5(new Map(list)) });
function withConfig(settings, top = {}) {
  const saved = JSON.parse(Buffer.from(members['config.json']));
  const edited = { ...saved, ...top, config: { ...saved.config, ...settings } };
  return zipped({ 'config.json': Buffer.from(JSON.stringify(edited)) });
}
function load(bytes) {
  writeFileSync(path('other'), bytes);
  return loadWeights(path('other'));
}
/** A deflated member whose directory entry gives it `size` bytes. */
function bomb(size) {
  const archive = Buffer.from(zipSync({ 'config.json': new Uint8Array(2 ** 21) }));
  archive.writeUInt32LE(size, archive.lastIndexOf('PK\x01\x02') + 24);
  return archive;
}

test('tokun convert goes both ways without changing a byte, and replaces a file only by force', async (context) => {
  onlyInCi(context);
  await saveWeights(path('a.safetensors'), weights);
  const printed = { code: 0, stdout: `${modelId(weights)}\n`, stderr: '' };
  expect(await tokun(['convert', path('a.safetensors'), path('b.keras')])).toEqual(printed);

  writeFileSync(path('c.safetensors'), 'precious');
  const back = ['convert', path('b.keras'), path('c.safetensors')];
  expect(await tokun(back)).toMatchObject({ code: 1, stderr: expect.stringContaining('--force') });
  expect(readFileSync(path('c.safetensors'), 'utf8')).toBe('precious');
  expect(await tokun([...back, '--force'])).toEqual(printed);
  expect(readFileSync(path('c.safetensors')).equals(readFileSync(path('a.safetensors')))).toBe(true);

  expect(await tokun(['convert', path('b.keras'), path('d.h5')])).toMatchObject({ code: 2, stdout: '' });
});

test('changed tensors get raw embeddings, not the old calibration and name', async () => {
  const [[name, tensor], ...rest] = datasets;
  const changed = await load(
    await withDatasets([[name, { ...tensor, bytes: tensor.bytes.map(() => 0) }], ...rest]),
  );
  expect(modelId(changed)).toMatch(/^tokun-4-/);
  expect(changed.config).toEqual(configSchema.parse({ groups: [4] }));
  expect(changed.tensors['output.mean']).toEqual(new Float32Array(256));
  expect(changed.tensors['output.scale']).toEqual(Float32Array.of(1));
});

test('the earlier layout loads, with its Sequential and its names for the sizes', async () => {
  const config = {
    token_dim: [4],
    encoding_dim: 256,
    embedding_dim: 256,
    latent_dim: 256,
    activation: 'gelu',
  };
  const nested = datasets.map(([name, tensor]) => [
    name.replace('coder/layers', '$&/sequential/layers'),
    tensor,
  ]);
  const earlier = zipped({
    'config.json': Buffer.from(JSON.stringify({ module: 'tokun.model', class_name: 'AutoEncoder', config })),
    [H5]: await writeHdf5(new Map(nested)),
  });
  expect(modelId(await load(earlier))).toBe(modelId(weights));
});

test.each([
  ['is truncated or damaged', () => file.subarray(0, -30)],
  [`is damaged: ${H5} does not match`, () => Buffer.from(file).fill(7, 1e6, 1e6 + 1)],
  ['it is a zip archive without config.json', () => zipSync({ 'data.pkl': new Uint8Array(9) })],
  ['it is bare HDF5', () => members[H5]],
  ['has 2097152 bytes in config.json, over the limit', () => bomb(2 ** 21)],
  ['is damaged: config.json does not match its size', () => bomb(100)],
  [`bytes in ${H5}, over the limit`, () => zipped({ [H5]: new Uint8Array(17e6) })],
  ['does not describe a Keras model', () => zipped({ 'config.json': Buffer.from('[') })],
  [
    'holds the Keras model "keras.layers.Lambda"',
    () => withConfig({}, { module: 'keras.layers', class_name: 'Lambda' }),
  ],
  ['unsupported activation "relu": it must be "gelu"', () => withConfig({ activation: 'relu' })],
  ['unsupported embedding_dim 512: it must be 256', () => withConfig({ embedding_dim: 512 })],
  ['unsupported output_dim 256: it must be 8', () => withConfig({ output: 'binary' })],
  ['unsupported output "raw"', () => withConfig({ output: 'raw' })],
  ['unsupported token_dim [3]', () => withConfig({ token_dim: [3] })],
  ['later, incompatible tokun: it has the setting "embed_dim"', () => withConfig({ embed_dim: 8 })],
  ['later, incompatible tokun: it holds', () => withConfig({}, { module: 'tokun.models.vqvae' })],
  [
    'later, incompatible tokun: its blocks have no LayerNorm',
    () => withDatasets(datasets.filter(([name]) => !name.includes('_normalize'))),
  ],
  ['"encoder.0.dense.kernel" the shape [1024,256], not [2048,256]', () => withConfig({ token_dim: [8] })],
  ['has a member tokun.safetensors that is empty', () => zipped({ 'tokun.safetensors': new Uint8Array(0) })],
  ['has damaged HDF5 data', () => zipped({ [H5]: Buffer.from(members[H5]).fill(0xff, 400, 4000) })],
])('a bad file is named for what it is: %s', async (message, make) => {
  await expect(load(await make())).rejects.toMatchObject({
    code: 'invalid_weights',
    message: expect.stringContaining(message),
  });
});

/** A few bytes to overwrite, each within `span` bytes. */
const mutations = (span) => fc.array(fc.tuple(fc.nat(span - 1), fc.nat(255)), { minLength: 1, maxLength: 8 });
function mutated(bytes, changes) {
  const copy = Buffer.from(bytes);
  for (const [at, value] of changes) copy[at] = value;
  return copy;
}

test('a mutated archive gives its member unchanged, or an error in words', async () => {
  const content = Buffer.from('tokun '.repeat(9));
  for (const level of [0, 6]) {
    const archive = zipSync({ member: content }, { level, mtime: '2020-01-01' });
    const property = fc.asyncProperty(mutations(archive.length), async (changes) => {
      let result;
      try {
        result = await (await ZipArchive.open(mutated(archive, changes))).read('member', 100);
      } catch (error) {
        return /^(is|has|compresses) /.test(error.message);
      }
      return result.equals(content);
    });
    await fc.assert(property);
  }
});

test('mutated HDF5 under a right checksum gives weights or a typed error, and spoils no later load', async (context) => {
  onlyInCi(context);
  const property = fc.asyncProperty(mutations(8192), async (changes) => {
    const result = await load(zipped({ [H5]: mutated(members[H5], changes) })).catch((error) => error);
    if (result instanceof TokunError) expect(result.code).toBe('invalid_weights');
    else expect(result.config.groups).toEqual([4]);
  });
  await fc.assert(property, { numRuns: 4 * Number(process.env.FUZZ ?? 1), endOnFailure: true });

  writeFileSync(path('no-extension'), file);
  const loaded = await Tokun.load({ backend: 'native', weights: path('no-extension') });
  await loaded.dispose();
  expect(loaded.info.model).toBe(modelId(weights));
});
