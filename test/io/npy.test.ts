import { expect, test } from 'vitest';
import { npyHeader, readNpy } from '../../io/npy.js';
import { bytesOf } from '../../io/bytes.js';
import { quantize } from '../../pipeline/dtypes.js';

const npy = (dtype, values) => Buffer.concat([npyHeader(dtype, values.length / 256), bytesOf(values)]);

test.each(['float32', 'float16', 'int8'])('a .npy file of %s reads back', (dtype) => {
  const values = quantize(
    Float32Array.from({ length: 512 }, (_, i) => Math.sin(i)),
    dtype,
    0.01,
  );
  expect(readNpy(npy(dtype, values))).toEqual(values);
});

test.each([
  ['<f4', '<f8', 'little-endian float32'],
  ['False', 'True ', 'Fortran order'],
  ['(1, 256)', '(256, 1)', 'shape [tokens, 256]'],
  ['(1, 256)', '(2, 256)', 'needs 2048'],
])('a .npy file with %s changed to %s is refused', (from, to, message) => {
  const file = npy('float32', new Float32Array(256)).toString('latin1').replace(from, to);
  expect(() => readNpy(Buffer.from(file, 'latin1'))).toThrow(message);
});
