// How tokun works.
//
// A token is 16 characters, and a character is four bytes of UTF-32-BE, of which the first is always 0. Each of
// the other three has a table of words: a short vector for every value that the byte can take. A character's three
// words make 16 numbers, so a token's 48 words make 256. Those are the token's code.
//
//   embedding = code * kernel + bias
//
// The kernel is a rotation, so its transpose undoes it. To decode, rotate back, and take for each byte the value
// whose word is nearest. The words lie so far apart that even rounding an embedding to int8 cannot move a byte's
// part of the code nearer to another word. `tokun prove` shows that for every possible token.
import { DIM } from './dtypes.js';
import { CHARACTER_BYTES, TOKEN_CHARACTERS } from './text.js';

export interface CodecWeights {
  /** For each of a character's last three bytes: `[values, dims]`, row-major. */
  words: Float32Array[];
  /** `[256 numbers of the code, 256 of the embedding]`, row-major. */
  kernel: Float32Array;
  bias: Float32Array;
}

/** One of a token's 48 bytes that can vary. */
interface Slot {
  /** Its place among the token's 64 bytes. */
  position: number;
  /** Where its word starts in the code, and how long a word is. */
  start: number;
  dims: number;
  words: Float32Array;
  /** Where the rows for its values start in the table. */
  firstRow: number;
}

const WORD_DIMS = [3, 6, 7];
const TOKEN_BYTES = TOKEN_CHARACTERS * CHARACTER_BYTES;

export class Codec {
  private readonly slots: Slot[] = [];
  /**
   * Row 0 is the embedding of a token whose bytes are all 0. Each other row is what one value of one byte adds to
   * that, and is made when it is first needed.
   */
  private readonly table: Float32Array;
  private readonly isMade: Uint8Array;

  constructor(private readonly weights: CodecWeights) {
    let start = 0;
    let rows = 1;
    for (let character = 0; character < TOKEN_CHARACTERS; character++) {
      for (const [i, dims] of WORD_DIMS.entries()) {
        const position = character * CHARACTER_BYTES + 1 + i;
        this.slots.push({ position, start, dims, words: weights.words[i], firstRow: rows });
        start += dims;
        rows += weights.words[i].length / dims;
      }
    }
    this.table = new Float32Array(rows * DIM);
    this.isMade = new Uint8Array(rows);
    const blank = Float64Array.from(weights.bias);
    for (const slot of this.slots) this.addRotatedWord(blank, slot, 0, 1);
    this.table.set(blank);
  }

  /**
   * `[tokens, 64]` bytes to `[tokens, 256]` embeddings. The product with the kernel is a sum over the token's
   * words, so each word is rotated only once, and remembered. Most bytes are 0, and cost nothing.
   */
  encode(bytes: Uint8Array): Float32Array {
    const tokens = bytes.length / TOKEN_BYTES;
    const embeddings = new Float32Array(tokens * DIM);
    const rows = new Uint16Array(1 + this.slots.length);
    for (let token = 0; token < tokens; token++) {
      let count = 1; // row 0 is always there
      for (const slot of this.slots) {
        const value = bytes[token * TOKEN_BYTES + slot.position];
        if (value !== 0) rows[count++] = this.rowOf(slot, value);
      }
      addRows(this.table, rows, count, embeddings, token * DIM);
    }
    return embeddings;
  }

  /** The reverse. */
  decode(embeddings: Float32Array): Uint8Array {
    const tokens = embeddings.length / DIM;
    const bytes = new Uint8Array(tokens * TOKEN_BYTES);
    for (let token = 0; token < tokens; token++) {
      const code = this.rotateBack(embeddings.subarray(token * DIM, (token + 1) * DIM));
      for (const slot of this.slots) bytes[token * TOKEN_BYTES + slot.position] = nearestValue(slot, code);
    }
    return bytes;
  }

  private rowOf(slot: Slot, value: number): number {
    const number = slot.firstRow + value;
    if (!this.isMade[number]) {
      const row = new Float64Array(DIM);
      this.addRotatedWord(row, slot, value, 1);
      this.addRotatedWord(row, slot, 0, -1);
      this.table.set(row, number * DIM);
      this.isMade[number] = 1;
    }
    return number;
  }

  /** sum += sign * word * kernel */
  private addRotatedWord(sum: Float64Array, slot: Slot, value: number, sign: number): void {
    const { kernel } = this.weights;
    for (let j = 0; j < slot.dims; j++) {
      const factor = sign * slot.words[value * slot.dims + j];
      for (let i = 0; i < DIM; i++) sum[i] += factor * kernel[(slot.start + j) * DIM + i];
    }
  }

  /** (embedding - bias) * the kernel's transpose */
  private rotateBack(embedding: Float32Array): Float64Array {
    const { kernel, bias } = this.weights;
    const centered = new Float64Array(DIM);
    for (let i = 0; i < DIM; i++) centered[i] = embedding[i] - bias[i];
    const code = new Float64Array(DIM);
    for (let j = 0; j < DIM; j++) {
      let sum = 0;
      for (let i = 0; i < DIM; i++) sum += centered[i] * kernel[j * DIM + i];
      code[j] = sum;
    }
    return code;
  }
}

/** A table's words are about equally long, so nearness is measured by the product with the code. */
function nearestValue({ words, start, dims }: Slot, code: Float64Array): number {
  let best = 0;
  let bestScore = -Infinity;
  for (let value = 0; value * dims < words.length; value++) {
    let score = 0;
    for (let j = 0; j < dims; j++) score += words[value * dims + j] * code[start + j];
    if (score > bestScore) {
      best = value;
      bestScore = score;
    }
  }
  return best;
}

/** Writes the sum of the first `count` rows at `start`. Eight columns at a time is several times as fast as one. */
function addRows(
  table: Float32Array,
  rows: Uint16Array,
  count: number,
  output: Float32Array,
  start: number,
): void {
  for (let i = 0; i < DIM; i += 8) {
    let sum0 = 0;
    let sum1 = 0;
    let sum2 = 0;
    let sum3 = 0;
    let sum4 = 0;
    let sum5 = 0;
    let sum6 = 0;
    let sum7 = 0;
    for (let next = 0; next < count; next++) {
      const at = rows[next] * DIM + i;
      sum0 += table[at];
      sum1 += table[at + 1];
      sum2 += table[at + 2];
      sum3 += table[at + 3];
      sum4 += table[at + 4];
      sum5 += table[at + 5];
      sum6 += table[at + 6];
      sum7 += table[at + 7];
    }
    output[start + i] = sum0;
    output[start + i + 1] = sum1;
    output[start + i + 2] = sum2;
    output[start + i + 3] = sum3;
    output[start + i + 4] = sum4;
    output[start + i + 5] = sum5;
    output[start + i + 6] = sum6;
    output[start + i + 7] = sum7;
  }
}
