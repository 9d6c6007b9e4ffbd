// A .keras file of the original: a zip of metadata.json, config.json and model.weights.h5.
import { zipSync } from 'fflate';
import { product } from '../../pipeline/arrays.js';
import { DIM } from '../../pipeline/embeddings.js';
import { reasonOf } from '../../pipeline/errors.js';
import { tensorShapes, type ModelConfig } from '../config.js';
import {
  parseSafetensors,
  serializeSafetensors,
  storeFloats,
  type Safetensors,
} from '../../io/safetensors.js';
import { fromSafetensors, modelId, toSafetensors, type Weights } from '../weights.js';
import { readHdf5, writeHdf5, type Datasets } from './hdf5.js';
import { fromKerasConfig, laterTokun, toKerasConfig } from './keras-config.js';
import { ZipArchive } from './zip.js';

const CONFIG = 'config.json';
const WEIGHTS = 'model.weights.h5';
/** Our config, `output.mean` and `output.scale`, which have no place in the Keras model. Keras ignores it. */
const EXTRAS = 'tokun.safetensors';

const MIB = 2 ** 20;
/** The tensors, and an optimizer's state for each: two copies with Adam, and five with all its options. */
const MAX_COPIES = 6;
const MAX_WEIGHTS_BYTES = 512 * MIB;

/** Throws an Error whose message completes the sentence "The file ...". */
export async function parseKeras(file: Buffer): Promise<Weights> {
  const zip = await ZipArchive.open(file);
  const config = fromKerasConfig((await zip.read(CONFIG, MIB)).toString());
  const values = [...tensorShapes(config).values()].reduce((sum, shape) => sum + product(shape), 0);
  const limit = Math.min(MAX_COPIES * values * Float32Array.BYTES_PER_ELEMENT + MIB, MAX_WEIGHTS_BYTES);
  const datasets = await readHdf5(await zip.read(WEIGHTS, limit), 'layers');

  const identity = { 'output.mean': new Float32Array(DIM), 'output.scale': Float32Array.of(1) };
  const network = nameTensors(datasets, config);
  const raw = fromSafetensors(withTensors(toSafetensors({ config, tensors: identity }), network));
  return (zip.has(EXTRAS) && restore(await zip.read(EXTRAS, MIB), network)) || raw;
}

export async function serializeKeras(weights: Weights): Promise<Uint8Array> {
  const { config, tensors } = weights;
  const shapes = tensorShapes(config);
  const datasets: Datasets = new Map();
  const extras = toSafetensors(weights);
  extras.metadata.model = modelId(weights);
  for (const [name, path] of kerasPaths(config)) {
    datasets.set(path, storeFloats(tensors[name], shapes.get(name)!));
    extras.tensors.delete(name);
  }
  const members = {
    'metadata.json': Buffer.from(JSON.stringify({ keras_version: '3.16.0' })), // whose layout this follows
    [CONFIG]: Buffer.from(JSON.stringify(toKerasConfig(config))),
    [WEIGHTS]: await writeHdf5(datasets),
    [EXTRAS]: serializeSafetensors(extras),
  };
  return zipSync(members, { level: 0 });
}

/** Where Keras keeps each of our tensors. Before 0.11, a Sequential wraps the blocks of each half. */
function kerasPaths({ groups }: ModelConfig, sequential = false): Map<string, string> {
  const [encoder, decoder] = ['encoder', 'decoder'].map(
    (half) => `layers/${half}/layers${sequential ? '/sequential/layers' : ''}`,
  );
  const paths = new Map([['encoder.embedding', `${encoder}/embedding/vars/0`]]);
  const dense = (name: string, block: string): void => {
    paths.set(`${name}.kernel`, `${block}/_dense/vars/0`).set(`${name}.bias`, `${block}/_dense/vars/1`);
  };
  const norm = (name: string, block: string): void => {
    paths.set(`${name}.gamma`, `${block}/_normalize/vars/0`);
    paths.set(`${name}.beta`, `${block}/_normalize/vars/1`);
  };
  for (const i of groups.keys()) {
    const suffix = i > 0 ? `_${i}` : '';
    norm(`encoder.${i}.norm`, `${encoder}/tokenize_block${suffix}`);
    dense(`encoder.${i}.dense`, `${encoder}/tokenize_block${suffix}`);
    dense(`decoder.${i}.dense`, `${decoder}/detokenize_block${suffix}`);
    norm(`decoder.${i}.norm`, `${decoder}/detokenize_block${suffix}`);
  }
  dense('decoder.head', `${decoder}/head_block`);
  return paths;
}

/** The datasets under our names. One that has no place keeps its path, for `fromSafetensors` to refuse. */
function nameTensors(datasets: Datasets, config: ModelConfig): Safetensors['tensors'] {
  const found = [...datasets.keys()];
  const has = (part: string): boolean => found.some((path) => path.includes(part));
  if (found.length === 0) throw new Error('has no weights: its model was saved before it was built');
  // The config of 0.11.3 to 0.13 is that of 0.11.2.
  if (has('/tokenize_block/') && !has('/_normalize/')) {
    throw laterTokun('its blocks have no LayerNorm weights');
  }
  const names = new Map([...kerasPaths(config, has('/sequential/'))].map(([name, path]) => [path, name]));
  return new Map([...datasets].map(([path, tensor]) => [names.get(path) ?? path, tensor]));
}

/** The weights as they were exported, unless the network has changed since. */
function restore(member: Buffer, network: Safetensors['tensors']): Weights | undefined {
  try {
    const extras = parseSafetensors(member);
    const weights = fromSafetensors(withTensors(extras, network));
    return modelId(weights) === extras.metadata.model ? weights : undefined;
  } catch (error) {
    throw new Error(`has a member ${EXTRAS} that ${reasonOf(error)}`, { cause: error });
  }
}

function withTensors({ metadata, tensors }: Safetensors, more: Safetensors['tensors']): Safetensors {
  return { metadata, tensors: new Map([...tensors, ...more]) };
}
