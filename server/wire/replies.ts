// Replies that can run to many megabytes, as generators of small pieces: whoever sends them decides when
// the next piece is made.
import type { Packed, Tokenized, TokenizedBatch, TokunInfo } from '../../index.js';
import { bytesOf } from '../../io/bytes.js';
import { dequantize, quantize, type Dtype, type Quantized } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { npyHeader } from '../../io/npy.js';
import { alignField, type Align } from '../../pipeline/align.js';
import { tokensFor } from '../../pipeline/text.js';
import { numberRows } from './number-rows.js';
import type { DecodeReply, EmbedFormat } from './schemas.js';
import { truncationOf } from './truncation.js';

export type Pieces = Iterable<string | Buffer>;

/** A multiple of 3, so that the base64 of one piece needs no padding before the next. */
const PIECE_ROWS = 24;
const NPY_PIECE_BYTES = 1 << 18;

export function embedFormat(
  { model, int8Scale }: TokunInfo,
  dtype: Dtype,
  encoding: EmbedFormat['encoding'],
  align?: Align,
): EmbedFormat {
  return {
    model,
    dim: DIM,
    dtype,
    encoding,
    scale: dtype === 'int8' ? int8Scale : undefined,
    ...alignField(align),
  };
}

export function decodedTexts({ model }: TokunInfo, texts: string[]): DecodeReply {
  return { model, data: texts.map((text, index) => ({ index, text })) };
}

/** The JSON of `fields`, with one more field whose value comes in pieces. */
export function* objectWith(fields: object, name: string, value: Pieces): Pieces {
  yield JSON.stringify({ ...fields, [name]: 0 }).slice(0, -'0}'.length);
  yield* value;
  yield '}';
}

export function* listOf<T>(items: Iterable<T>, write: (item: T, index: number) => Pieces): Pieces {
  let index = 0;
  yield '[';
  for (const item of items) {
    if (index > 0) yield ',';
    yield* write(item, index++);
  }
  yield ']';
}

export function tokenizeJson(texts: Iterable<Tokenized>, tokenBytes: number, align?: Align): Pieces {
  const data = listOf(texts, ({ bytes, ...fields }, index) => {
    const rows = listOf(cut(bytes, tokenBytes), (piece) => [numberRows(piece, tokenBytes)]);
    // The reply gives the alignment once, for all its items.
    return objectWith({ index, ...fields, align: undefined }, 'bytes', rows);
  });
  return objectWith(alignField(align), 'data', data);
}

/** A batch's rows, as items for `tokenizeJson`. */
export function* batchItems(
  { tokens, bytes, mask, lengths, truncated }: TokenizedBatch,
  tokenBytes: number,
): Iterable<Tokenized & { mask: number[]; truncated: boolean }> {
  for (const [i, length] of lengths.entries()) {
    const start = i * tokens;
    const end = start + tokens;
    yield {
      length,
      tokens,
      mask: Array.from(mask.subarray(start, end)),
      truncated: truncated[i],
      bytes: bytes.subarray(start * tokenBytes, end * tokenBytes),
    };
  }
}

/** One text's embeddings: floats, or values that are already in the reply's dtype. */
export interface Rows {
  length: number;
  tokens: number;
  embeddings: Quantized;
}

/** A view of each text's rows. */
export function rowsOf({ lengths, counts, embeddings }: Packed, tokenCharacters: number): Rows[] {
  let start = 0;
  return lengths.map((length, i) => {
    const tokens = counts?.[i] ?? tokensFor(length, tokenCharacters);
    const rows = embeddings.subarray(start, start + tokens * DIM);
    start += rows.length;
    return { length, tokens, embeddings: rows };
  });
}

export function embedJson(documents: Rows[], format: EmbedFormat, dropped?: number[]): Pieces {
  return objectWith(
    format,
    'data',
    listOf(documents, (document, index) =>
      embeddedJson({ index, ...truncationOf(dropped, index) }, document, format),
    ),
  );
}

/** One document, after some `fields` that say which it is. */
export function embeddedJson(
  fields: object,
  { length, tokens, embeddings }: Rows,
  format: EmbedFormat,
): Pieces {
  const value = format.encoding === 'base64' ? base64(embeddings, format) : jsonRows(embeddings, format);
  return objectWith({ ...fields, length, tokens }, 'embeddings', value);
}

/** All the documents' tokens as one `[tokens, 256]` array. */
export function* embedNpy({ tokens, embeddings }: Packed, dtype: Dtype): Iterable<Buffer> {
  yield npyHeader(dtype, tokens);
  const bytes = bytesOf(embeddings);
  for (let at = 0; at < bytes.length; at += NPY_PIECE_BYTES) yield bytes.subarray(at, at + NPY_PIECE_BYTES);
}

function* base64(embeddings: Quantized, format: EmbedFormat): Pieces {
  yield '"';
  for (const piece of cut(embeddings, DIM)) {
    yield Buffer.from(bytesOf(inDtype(piece, format)).toString('base64'), 'latin1');
  }
  yield '"';
}

function jsonRows(embeddings: Quantized, format: EmbedFormat): Pieces {
  return listOf(cut(embeddings, DIM), (piece) => {
    const stored = inDtype(piece, format);
    return [numberRows(stored instanceof Uint16Array ? dequantize(stored) : stored, DIM)];
  });
}

function inDtype(values: Quantized, { dtype, scale }: EmbedFormat): Quantized {
  return values instanceof Float32Array ? quantize(values, dtype, scale) : values;
}

function* cut<T extends Quantized | Uint8Array>(values: T, width: number): Iterable<T> {
  const step = PIECE_ROWS * width;
  for (let at = 0; at < values.length; at += step) yield values.subarray(at, at + step) as T;
}
