// JSON for rows of numbers. JSON.stringify prints a float32 with the 17 digits of a double, and slowly.
// Nine digits name every float32 exactly.

const [COMMA, MINUS, POINT, ZERO, OPEN, CLOSE] = Buffer.from(',-.0[]');
/** `-1.17549435e-38,` and `-0.000123456789,` */
const MAX_NUMBER_BYTES = 16;
const POWERS = Array.from({ length: 13 }, (_, exponent) => Number(`1e${exponent}`));

/** `[1,2],[3,4]`: finite values, as rows of `width`, without the outer brackets. */
export function numberRows(values: Float32Array | Int8Array | Uint8Array, width: number): Buffer {
  const out = Buffer.allocUnsafe(values.length * MAX_NUMBER_BYTES + (values.length / width) * 2);
  let at = 0;
  for (let row = 0; row < values.length; row += width) {
    if (row > 0) out[at++] = COMMA;
    out[at++] = OPEN;
    for (let i = row; i < row + width; i++) {
      at = writeNumber(out, at, values[i]);
      out[at++] = COMMA;
    }
    out[at - 1] = CLOSE;
  }
  return out.subarray(0, at);
}

function writeNumber(out: Buffer, at: number, value: number): number {
  const size = Math.abs(value);
  if (size >= 1e8 || (size < 1e-4 && size > 0)) return at + out.write(value.toExponential(8), at, 'latin1');
  out[at] = MINUS;
  at += Number(value < 0); // keeps the sign without a branch, which random signs would defeat
  if (size === (size | 0)) return writeDigits(out, at, size, 0);

  let decimals = 8; // for 1 to 10
  if (size < 1) while (size * POWERS[decimals] < 1e8) decimals++;
  else while (size * POWERS[decimals] >= 1e9) decimals--;
  at = writeDigits(out, at, (size * POWERS[decimals] + 0.5) | 0, decimals);
  while (out[at - 1] === ZERO) at--;
  return out[at - 1] === POINT ? at - 1 : at;
}

/** Writes `digits / 10^decimals`. */
function writeDigits(out: Buffer, at: number, digits: number, decimals: number): number {
  let count = decimals + 1;
  while (count < 10 && digits >= POWERS[count]) count++;
  const end = at + count + Math.sign(decimals);
  for (let i = 0, cursor = end; i < count; i++) {
    if (i === decimals && i > 0) out[--cursor] = POINT;
    const rest = (digits / 10) | 0;
    out[--cursor] = ZERO + digits - rest * 10;
    digits = rest;
  }
  return end;
}
