// The writing half of Protocol Buffers, for the two kinds of field that an ONNX file needs most.

/** A whole number of at least 0, a string, or the bytes of a nested message. */
export type Field = [number: number, value: number | string | Uint8Array];

const VARINT = 0;
const SIZED = 2;
const FIXED_32 = 5;

/** Serializes fields in the order given. A repeated field is the same number several times. */
export function message(...fields: Field[]): Buffer {
  return Buffer.concat(
    fields.flatMap(([number, value]) => {
      if (typeof value === 'number') return [varint(number * 8 + VARINT), varint(value)];
      const bytes = typeof value === 'string' ? Buffer.from(value) : value;
      return [varint(number * 8 + SIZED), varint(bytes.length), bytes];
    }),
  );
}

/** A message of one `float` field. Two messages end to end are one message with the fields of both. */
export function floatField(number: number, value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeFloatLE(value);
  return Buffer.concat([varint(number * 8 + FIXED_32), bytes]);
}

/** The same field once for each value. */
export function repeated(number: number, values: Field[1][]): Field[] {
  return values.map((value) => [number, value]);
}

function varint(value: number): Uint8Array {
  const bytes = [];
  for (; value >= 128; value = Math.floor(value / 128)) bytes.push(128 + (value % 128));
  return Uint8Array.of(...bytes, value);
}
