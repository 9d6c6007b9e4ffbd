// From an embed reply's bytes back to floats. The server, its parsing thread and the CLI all use this.
import type { Decodable, ModelInfo } from '../../index.js';
import { decodeText } from '../../io/charset.js';
import type { Align } from '../../pipeline/align.js';
import { bytesPerValue, dequantize, valuesOf, type Dtype } from '../../pipeline/dtypes.js';
import { checkEmbeddings, DIM } from '../../pipeline/embeddings.js';
import { fieldError, type TokunError } from '../../pipeline/errors.js';
import { checkLength } from '../../pipeline/detokenize.js';
import { kindOf } from '../../pipeline/arguments.js';
import { validate } from '../../io/validate.js';
import { parseJson } from './json.js';
import { checkInputCount, checkTokenCount, decodeJsonBudget, type RequestLimits } from './limits.js';
import { decodeRequest } from './schemas.js';

export interface DecodeContext {
  /** Those that can be decoded. The first is for embeddings that name none. */
  models: ModelInfo[];
  /** For embeddings that do not say. */
  align?: Align;
  /** What errors call the bytes. */
  subject: string;
  charset?: string;
  limits?: RequestLimits;
}

export interface DecodeJob {
  model: string;
  documents: Decodable[];
}

export function readDecodeRequest(
  bytes: Uint8Array,
  { models, align: usual, subject, charset, limits }: DecodeContext,
): DecodeJob {
  const json = parseJson(decodeText(bytes, subject, charset), subject, limits && decodeJsonBudget(limits));
  const items = (json as { data?: unknown } | null)?.data;
  if (limits && Array.isArray(items)) checkInputCount(items.length, limits, 'data');
  const {
    model = models[0].model,
    dtype,
    align = usual,
    data,
    ...given
  } = validate(decodeRequest, json, subject);
  const info = models.find((known) => known.model === model);
  if (!info) {
    throw fieldError(
      'model_mismatch',
      'model',
      `is not ${models[0].model}, which is loaded here. Embeddings decode only with the weights that made them: load those with --weights.`,
    );
  }
  if (limits) {
    const rows = data.reduce((sum, { embeddings }) => sum + countRows(embeddings, dtype), 0);
    checkTokenCount(rows, limits, 'data');
  }

  const { scale = info.int8Scale } = given;
  const documents = data.map(({ embeddings: given, length, tokens }, i) => {
    const param = `data[${i}].embeddings`;
    const embeddings =
      typeof given === 'string'
        ? fromBase64(given, dtype, scale, param)
        : fromRows(given, dtype, scale, param);
    const rows = checkEmbeddings(embeddings, param);
    if (length !== undefined) checkLength(length, rows, info.tokenCharacters, `data[${i}].length`, align);
    if (tokens !== undefined && tokens !== rows) {
      throw fieldError(
        'invalid_length',
        `data[${i}].tokens`,
        `is ${tokens}, but the ${dtype} embeddings hold ${rows}. Check dtype.`,
      );
    }
    return { embeddings, length, align };
  });
  return { model, documents };
}

function countRows(embeddings: string | unknown[], dtype: Dtype): number {
  if (typeof embeddings !== 'string') return embeddings.length;
  return Math.floor(Buffer.byteLength(embeddings, 'base64') / (DIM * bytesPerValue(dtype)));
}

function fromBase64(text: string, dtype: Dtype, scale: number, param: string): Float32Array {
  // Buffer.from skips what it cannot read, without a word.
  const bytes = Buffer.from(text, 'base64');
  if (bytes.toString('base64') !== text.padEnd(Math.ceil(text.length / 4) * 4, '=')) {
    throw invalid(param, 'is not valid base64. Use the standard alphabet, with no line breaks.');
  }
  const rowBytes = DIM * bytesPerValue(dtype);
  if (bytes.length % rowBytes !== 0) {
    throw invalid(
      param,
      `holds ${bytes.length} bytes of base64, but each row of ${DIM} ${dtype} values takes ${rowBytes}. Check its size and dtype.`,
    );
  }
  return dequantize(valuesOf(bytes, dtype), scale);
}

function fromRows(rows: unknown[], dtype: Dtype, scale: number, param: string): Float32Array {
  const values = new Float32Array(rows.length * DIM);
  rows.forEach((row, r) => {
    if (!Array.isArray(row)) {
      throw invalid(`${param}[${r}]`, `must be a row of ${DIM} numbers, not ${kindOf(row)}.`);
    }
    if (row.length !== DIM) {
      throw invalid(`${param}[${r}]`, `has ${row.length} numbers, but a row must have ${DIM}.`);
    }
    for (let i = 0; i < DIM; i++) {
      const value: unknown = row[i];
      if (typeof value !== 'number') {
        throw invalid(`${param}[${r}][${i}]`, `must be a number, not ${kindOf(value)}.`);
      }
      // Floats labelled int8 would be scaled down, and decode to garbage.
      if (dtype === 'int8' && value !== (value << 24) >> 24) {
        throw invalid(`${param}[${r}][${i}]`, 'must be a whole number from -128 to 127, as dtype is int8.');
      }
      values[r * DIM + i] = dtype === 'int8' ? value * scale : value;
    }
  });
  return values;
}

function invalid(param: string, problem: string): TokunError {
  return fieldError('invalid_embeddings', param, problem);
}
