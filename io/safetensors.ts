// The safetensors container: the header's size in 8 bytes, the header as JSON, then the tensors' bytes.
import { z } from 'zod';
import { bytesOf } from './bytes.js';
import { valuesOf } from '../pipeline/dtypes.js';

export interface StoredTensor {
  dtype: string;
  shape: number[];
  bytes: Uint8Array;
}

export interface Safetensors {
  metadata: Record<string, string>;
  tensors: Map<string, StoredTensor>;
}

const size = z.int().nonnegative();
const metadataSchema = z.record(z.string(), z.string()).default({});
const entrySchema = z.object({
  dtype: z.string(),
  shape: z.array(size),
  data_offsets: z.tuple([size, size]),
});

/** Throws an Error whose message completes the sentence "The file ...". */
export function parseSafetensors(file: Buffer): Safetensors {
  const { header, data } = splitFile(file);
  const { __metadata__, ...entries } = header;
  const metadata = metadataSchema.safeParse(__metadata__);
  if (!metadata.success) throw new Error('has metadata that is not a map of strings');

  const tensors = new Map<string, StoredTensor>();
  for (const [name, value] of Object.entries(entries)) {
    const entry = entrySchema.safeParse(value);
    if (!entry.success) throw new Error(`has a malformed header entry for tensor ${JSON.stringify(name)}`);
    const [start, end] = entry.data.data_offsets;
    if (end > data.length) {
      throw new Error(
        `is truncated: tensor ${JSON.stringify(name)} ends ${end - data.length} bytes past its end`,
      );
    }
    tensors.set(name, { dtype: entry.data.dtype, shape: entry.data.shape, bytes: data.subarray(start, end) });
  }
  checkCoverage(tensors, data);
  return { metadata: metadata.data, tensors };
}

export function serializeSafetensors({ metadata, tensors }: Safetensors): Buffer {
  const header: Record<string, unknown> = { __metadata__: metadata };
  let offset = 0;
  for (const [name, { dtype, shape, bytes }] of tensors) {
    header[name] = { dtype, shape, data_offsets: [offset, (offset += bytes.length)] };
  }
  const json = Buffer.from(JSON.stringify(header));
  const head = Buffer.alloc(8 + Math.ceil(json.length / 8) * 8, ' ');
  head.writeBigUInt64LE(BigInt(head.length - 8));
  json.copy(head, 8);
  return Buffer.concat([head, ...Array.from(tensors.values(), ({ bytes }) => bytes)]);
}

export function storeFloats(values: Float32Array, shape: number[]): StoredTensor {
  return { dtype: 'F32', shape, bytes: bytesOf(values) };
}

export function loadFloats({ bytes }: StoredTensor): Float32Array {
  return valuesOf(bytes, 'float32') as Float32Array;
}

function splitFile(file: Buffer): { header: Record<string, unknown>; data: Buffer } {
  if (file.length === 0) throw new Error('is empty');
  if (file.length <= 8) throw new Error('is truncated, or not a safetensors file: it has no header');
  if (file.toString('latin1', 8, 9) !== '{') throw new Error(`is not a safetensors file${guessFormat(file)}`);
  const start = 8 + Number(file.readBigUInt64LE());
  if (start > file.length) throw new Error('is truncated inside its header');
  try {
    const header = JSON.parse(file.toString('utf8', 8, start)) as Record<string, unknown>;
    return { header, data: file.subarray(start) };
  } catch {
    throw new Error('is not a safetensors file: its header is not JSON');
  }
}

function guessFormat(file: Buffer): string {
  const start = file.toString('latin1', 0, 32);
  if (start.startsWith('\x89HDF')) return ': it is bare HDF5, so save the whole model as a .keras file';
  if (start.startsWith('version https://git-lfs')) return ': it is a Git LFS pointer, so run `git lfs pull`';
  return '';
}

/** The format has tensors follow each other with no gap or overlap, up to the end of the file. */
function checkCoverage(tensors: Map<string, StoredTensor>, data: Buffer): void {
  let offset = data.byteOffset;
  const inOrder = [...tensors].sort(
    ([, { bytes: a }], [, { bytes: b }]) => a.byteOffset - b.byteOffset || a.length - b.length,
  );
  for (const [name, { bytes }] of inOrder) {
    if (bytes.byteOffset !== offset) throw new Error(`has wrong offsets for tensor ${JSON.stringify(name)}`);
    offset += bytes.length;
  }
  const extra = data.byteOffset + data.length - offset;
  if (extra > 0) throw new Error(`has ${extra} stray bytes after its last tensor`);
}
