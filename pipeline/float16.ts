// IEEE 754 half precision. Node 20 has no Float16Array. Tests hold this to a reference implementation.

const single = new Float32Array(1);
const singleBits = new Uint32Array(single.buffer);

/** The bits of the float16 nearest to a float32, ties to even. */
export function toFloat16Bits(value: number): number {
  single[0] = value;
  const sign = (singleBits[0] >>> 16) & 0x8000;
  const magnitude = singleBits[0] & 0x7fffffff;
  if (magnitude > 0x7f800000) return 0x7e00; // NaN
  if (magnitude >= 0x47800000) return sign | 0x7c00; // 65536 and above
  if (magnitude < 0x38800000) {
    // Subnormal. Float32s near 0.5 are 2^-24 apart, as these are, so the addition does the rounding.
    single[0] = Math.abs(single[0]) + 0.5;
    return sign | (singleBits[0] - 0x3f000000);
  }
  const rebiased = magnitude - ((127 - 15) << 23);
  return sign | ((rebiased + 0xfff + ((rebiased >>> 13) & 1)) >>> 13);
}

export function fromFloat16Bits(bits: number): number {
  const exponent = (bits >>> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0) return (bits & 0x8000 ? -fraction : fraction) / 0x1000000;
  const rebiased = exponent === 0x1f ? 0xff : exponent + (127 - 15);
  singleBits[0] = ((bits & 0x8000) << 16) | (rebiased << 23) | (fraction << 13);
  return single[0];
}
