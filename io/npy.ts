// NumPy's .npy format, for `[tokens, 256]` arrays.
import { bytesOf } from './bytes.js';
import { bytesPerValue, DTYPES, valuesOf, type Dtype, type Quantized } from '../pipeline/dtypes.js';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';

const MAGIC = Buffer.from('\x93NUMPY', 'latin1');
const DESCRIPTORS: Record<Dtype, string> = { float32: '<f4', float16: '<f2', int8: '|i1' };

/** What comes before the row-major values in a version 1.0 file. */
export function npyHeader(dtype: Dtype, rows: number): Buffer {
  return headerOf(`'${DESCRIPTORS[dtype]}'`, `${rows}, ${DIM}`, 128);
}

/** The same for a table of int64 columns, as a structured array. */
export function npyTableHeader(columns: readonly string[], rows: number): Buffer {
  return headerOf(`[${columns.map((name) => `('${name}', '<i8')`).join(', ')}]`, `${rows},`, 256);
}

/** `size` is a multiple of 64, with room for any number of rows. */
function headerOf(descriptor: string, shape: string, size: number): Buffer {
  const fields = `{'descr': ${descriptor}, 'fortran_order': False, 'shape': (${shape}), }`;
  const header = Buffer.alloc(size, ' ');
  MAGIC.copy(header);
  header.set([1, 0], 6);
  header.writeUInt16LE(header.length - 10, 8);
  header.write(fields, 10, 'latin1');
  header.write('\n', header.length - 1);
  return header;
}

export function isNpy(file: Uint8Array): boolean {
  return MAGIC.equals(file.subarray(0, MAGIC.length));
}

export function readNpy(file: Uint8Array): Quantized {
  const bytes = bytesOf(file);
  if (bytes.length < 12) throw invalid('is cut short');
  const start = bytes[6] === 1 ? 10 + bytes.readUInt16LE(8) : 12 + bytes.readUInt32LE(8);
  if (start > bytes.length) throw invalid('is cut short');
  const fields = bytes.toString('latin1', 0, start);

  const descriptor = /'descr':\s*'([^']*)'/.exec(fields)?.[1];
  const dtype = DTYPES.find((name) => DESCRIPTORS[name] === descriptor);
  if (!dtype) throw invalid(`must hold little-endian ${DTYPES.join(', ')}: save array.astype('float32')`);
  if (/'fortran_order':\s*True/.test(fields)) {
    throw invalid('is in Fortran order: save numpy.ascontiguousarray(array)');
  }
  const shape = /'shape':\s*\((\d+),\s*(\d+),?\s*\)/.exec(fields);
  if (Number(shape?.[2]) !== DIM) throw invalid(`must have the shape [tokens, ${DIM}]`);

  const size = Number(shape?.[1]) * DIM * bytesPerValue(dtype);
  if (bytes.length - start !== size) {
    throw invalid(`has ${bytes.length - start} bytes of values, but its shape needs ${size}`);
  }
  return valuesOf(bytes.subarray(start), dtype);
}

function invalid(problem: string): TokunError {
  return new TokunError('invalid_embeddings', `The .npy file ${problem}.`);
}
