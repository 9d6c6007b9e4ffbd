export function product(numbers: readonly number[]): number {
  return numbers.reduce((a, b) => a * b, 1);
}

export function totalLength(parts: readonly { length: number }[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export function countRows(values: ArrayLike<number>, width: number): number {
  if (values.length % width !== 0) throw new Error('the input must be whole tokens');
  return values.length / width;
}

/** The parts, end to end, in a new typed array. */
export function concatenate<T extends Uint8Array | Float32Array>(
  parts: readonly ArrayLike<number>[],
  Type: new (length: number) => T,
): T {
  const whole = new Type(totalLength(parts));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}
