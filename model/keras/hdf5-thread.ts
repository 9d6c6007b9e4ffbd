// Does one job of hdf5.ts. It takes h5wasm's browser build, whose file system is in memory: the Node build
// would let a file name others on the real disk.
import { posix } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';
import { Dataset, File, Group, ready } from 'h5wasm';
import { product } from '../../pipeline/arrays.js';
import { bytesOf } from '../../io/bytes.js';
import { valuesOf } from '../../pipeline/dtypes.js';
import type { Datasets, Hdf5Job, Hdf5Reply } from './hdf5.js';

declare const WebAssembly: {
  Memory: { prototype: { buffer: ArrayBuffer; grow: (pages: number) => number } };
};

const PATH = '/model.h5';
/** The deepest model, of 8 groups, has under 250 groups and datasets. */
const MAX_OBJECTS = 1024;
/** Emscripten's flag, whatever the host's is. */
const O_EXCL = 0o200;
const PAGE_BYTES = 65_536;
/** What the library may allocate beyond the file's own size. */
const SPARE_BYTES = 128 * 2 ** 20;

/** Something that HDF5 allows and a Keras file has no use for. */
class Refusal extends Error {}

const hdf5 = await ready;
const job = workerData as Hdf5Job;
parentPort!.postMessage('write' in job ? { result: write(job.write) } : read(job.read, job.group));

function write(datasets: Datasets): Uint8Array {
  const file = new File(PATH, 'w');
  const groups = new Set(['.']);
  const makeGroup = (path: string): void => {
    if (groups.has(path)) return;
    makeGroup(posix.dirname(path));
    file.create_group(path);
    groups.add(path);
  };
  for (const [name, tensor] of datasets) {
    makeGroup(posix.dirname(name));
    file.create_dataset({ name, data: valuesOf(tensor.bytes, 'float32'), shape: tensor.shape, dtype: '<f' });
  }
  file.close();
  return hdf5.FS.readFile(PATH, { encoding: 'binary' });
}

function read(bytes: Uint8Array, group: string): Hdf5Reply {
  limitMemory(bytes.length + SPARE_BYTES);
  hdf5.FS.writeFile(PATH, bytes);
  hdf5.activate_throwing_error_handler();
  try {
    const file = new File(PATH, 'r');
    // External links, external storage and plugins all start by opening a file.
    hdf5.FS.open = (_, flags) => {
      // Only h5wasm's error handler asks for a new file, to print into.
      throw Number(flags) & O_EXCL ? new Error('HDF5 failed') : new Refusal('refers to data in another file');
    };
    return { result: readDatasets(file, group, bytes.length) };
  } catch (error) {
    return { problem: error instanceof Refusal ? error.message : 'has damaged HDF5 data' };
  }
}

function readDatasets(file: File, group: string, budget: number): Datasets {
  const datasets: Datasets = new Map();
  const paths = file.keys().filter((name) => name === group);
  for (const path of paths) {
    const entity = file.get(path);
    if (entity instanceof Group) {
      const names = entity.keys();
      // This also ends a cycle of links.
      if (paths.length + names.length > MAX_OBJECTS) {
        throw new Refusal(`has over ${MAX_OBJECTS} HDF5 objects`);
      }
      paths.push(...names.map((name) => `${path}/${name}`));
    } else if (entity instanceof Dataset) {
      const shape = plainShape(entity, path);
      budget -= product(shape) * Float32Array.BYTES_PER_ELEMENT;
      if (budget < 0) throw new Refusal(`declares more values than it holds, at ${JSON.stringify(path)}`);
      datasets.set(path, { dtype: 'F32', shape, bytes: bytesOf(entity.value as Float32Array) });
    } else {
      throw new Refusal(`has neither a group nor a tensor at ${JSON.stringify(path)}`);
    }
  }
  return datasets;
}

/** The shape of a dataset that is stored as Keras stores it. Filters need chunks, so this bars them too. */
function plainShape({ metadata }: Dataset, path: string): number[] {
  const { type, size, littleEndian, chunks, virtual_sources: sources, shape } = metadata;
  const name = JSON.stringify(path);
  if (chunks || sources) throw new Refusal(`stores ${name} chunked, filtered or virtual, as Keras does not`);
  if (type !== hdf5.H5T_class_t.H5T_FLOAT.value || size !== 4 || !littleEndian) {
    throw new Refusal(`does not store ${name} as little-endian float32`);
  }
  if (!shape?.length || shape.some((length) => length < 1)) throw new Refusal(`has no values in ${name}`);
  return shape;
}

/** h5wasm has no setting for this. Past the limit `malloc` fails, which HDF5 reports as an error. */
function limitMemory(bytes: number): void {
  const { prototype } = WebAssembly.Memory;
  const { grow } = prototype;
  prototype.grow = function (pages) {
    if (this.buffer.byteLength + pages * PAGE_BYTES > bytes) throw new RangeError('over the memory limit');
    return grow.call(this, pages);
  };
}
