// The declarations name Buffer, and TypeScript 6 loads Node's types only when asked to.
/// <reference types="node" preserve="true" />
export { Tokun } from './library/tokun.js';
export type { EngineName } from './engines/engine.js';
export { BACKENDS, type Backend } from './engines/open-engine.js';
export type * from './library/types.js';
export type { Align, AlignOptions } from './pipeline/align.js';
export { SEPARATORS } from './pipeline/separators.js';
export { tokenizeBatch, type BatchOptions, type TokenizedBatch } from './pipeline/batch.js';
export { dequantize, quantize, type Dtype, type Quantized } from './pipeline/dtypes.js';
export { TokunError, type ErrorCode } from './pipeline/errors.js';
export {
  BinaryGroupAccuracy,
  CategoricalGroupAccuracy,
  RawGroupAccuracy,
} from './pipeline/group-accuracy.js';
export type { Accuracy } from './pipeline/score.js';
export { detokenize } from './pipeline/detokenize.js';
export { countTokens, offsets, SPECIAL_TOKENS, tokenize, type Tokenized } from './pipeline/text.js';
export { VERSION } from './io/package-files.js';
