// The little float64 linear algebra that constructing and proving weights need, the same on every backend.
import type { Random } from './random.js';

export type Matrix = Float64Array[];

export function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** `target += factor * source` */
export function addScaled(target: Float64Array, factor: number, source: Float64Array): void {
  for (let i = 0; i < target.length; i++) target[i] += factor * source[i];
}

export function lengthOf(vector: Float64Array): number {
  return Math.sqrt(dot(vector, vector));
}

export function sumOf(values: Iterable<number>): number {
  let sum = 0;
  for (const value of values) sum += value;
  return sum;
}

/** The sum of the values' sizes. */
export function absoluteSum(vector: Float64Array): number {
  return sumOf(vector.map(Math.abs));
}

/** The vector less its own mean. */
export function centered(vector: Float64Array): Float64Array {
  const mean = sumOf(vector) / vector.length;
  return vector.map((value) => value - mean);
}

export function normalized(vector: Float64Array): Float64Array {
  const length = lengthOf(vector);
  return vector.map((value) => value / length);
}

export function scaled(matrix: Matrix, factor: number): Matrix {
  return matrix.map((row) => row.map((value) => value * factor));
}

export function transposed(matrix: Matrix): Matrix {
  return Array.from(matrix[0], (_, column) => {
    const values = new Float64Array(matrix.length);
    for (let row = 0; row < matrix.length; row++) values[row] = matrix[row][column];
    return values;
  });
}

export function multiply(a: Matrix, b: Matrix): Matrix {
  return a.map((row) => {
    const result = new Float64Array(b[0].length);
    for (let k = 0; k < row.length; k++) if (row[k] !== 0) addScaled(result, row[k], b[k]);
    return result;
  });
}

export function columnSums(matrix: Matrix): Float64Array {
  return multiply([new Float64Array(matrix.length).fill(1)], matrix)[0];
}

/** The part of `vector` at right angles to some orthonormal rows. */
function remainder(vector: Float64Array, rows: Matrix): Float64Array {
  const rest = vector.slice();
  for (const row of rows) addScaled(rest, -dot(rest, row), row);
  return rest;
}

function orthonormalized(rows: Matrix): Matrix {
  const done: Matrix = [];
  for (const row of rows) done.push(normalized(remainder(row, done)));
  return done;
}

export function orthonormalRows(count: number, width: number, random: Random): Matrix {
  return orthonormalized(Array.from({ length: count }, () => random.addNoise(new Float64Array(width), 1)));
}

/** The `count` rows that do most to span them all. */
export function spanningRows(rows: Matrix, count: number): Matrix {
  const chosen: Matrix = [];
  while (chosen.length < count) {
    const basis = orthonormalized(chosen);
    const lengths = rows.map((row) => lengthOf(remainder(row, basis)));
    chosen.push(rows[Math.max(0, lengths.indexOf(Math.max(...lengths)))]);
  }
  return chosen;
}

/** The pseudo-inverse of a tall matrix. Times `values`, it gives their least-squares fit by its columns. */
export function pseudoInverse(matrix: Matrix): Matrix {
  const columns = transposed(matrix);
  return columns.map((column, i) => {
    const own = remainder(column, orthonormalized(columns.toSpliced(i, 1)));
    const size = dot(own, own);
    return own.map((value) => value / size);
  });
}

/** No vector grows by more than this factor when multiplied by the matrix, by Gershgorin's theorem. */
export function largestGain(matrix: Matrix): number {
  return Math.sqrt(Math.max(...multiply(transposed(matrix), matrix).map(absoluteSum)));
}
