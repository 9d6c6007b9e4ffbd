// The caller's own array, as the place for embeddings.
import { checkAttached } from '../pipeline/documents.js';
import { ARRAYS, DIM, dtypeOf, isQuantized, type Dtype, type Quantized } from '../pipeline/dtypes.js';
import { fieldError } from '../pipeline/errors.js';

/** The arrays that calls under way will write to. */
const claimed = new Set<Quantized>();

/** The part of `into` that `tokens` rows fill. */
export function rowsIn(into: unknown, dtype: Dtype, tokens: number): Quantized {
  const length = tokens * DIM;
  if (!(into instanceof ARRAYS[dtype])) {
    const other = isQuantized(into) ? ` For this array, set dtype to ${dtypeOf(into)}.` : '';
    const needed = `${dtype === 'int8' ? 'an' : 'a'} ${ARRAYS[dtype].name} of at least ${length} values`;
    throw fieldError('invalid_input', 'into', `must be ${needed}, since dtype is ${dtype}.${other}`);
  }
  checkAttached(into, 'into');
  if (into.length < length) {
    const needed = `${tokens} ${tokens === 1 ? 'token needs' : 'tokens need'} ${length}`;
    throw fieldError('invalid_length', 'into', `has ${into.length} values, but ${needed}.`);
  }
  const rows = into.subarray(0, length);
  for (const other of claimed) {
    if (overlap(rows, other)) {
      throw fieldError(
        'invalid_input',
        'into',
        'is being filled by another call. Await that, or give each its own.',
      );
    }
  }
  return rows;
}

/** Runs `fill`, and refuses any other call for the same memory meanwhile. */
export async function whileClaimed(rows: Quantized, fill: () => Promise<void>): Promise<void> {
  claimed.add(rows);
  try {
    await fill();
  } finally {
    claimed.delete(rows);
  }
}

function overlap(a: Quantized, b: Quantized): boolean {
  if (a.buffer !== b.buffer) return false;
  return a.byteOffset < b.byteOffset + b.byteLength && b.byteOffset < a.byteOffset + a.byteLength;
}
