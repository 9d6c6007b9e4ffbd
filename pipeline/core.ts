// What `tokun/core` exports. It runs in any JavaScript runtime, and imports nothing from outside this folder.
export type { Align, AlignOptions } from './align.js';
export { tokenizeBatch, type BatchOptions, type TokenizedBatch } from './batch.js';
export { INT8_SCALE, MODEL } from './default-model.js';
export { detokenize } from './detokenize.js';
export type { Decodable, Embedded } from './documents.js';
export { dequantize, DIM, quantize, type Dtype, type Quantized } from './dtypes.js';
export { accuracy, decode, embed, type EmbedOptions } from './embed.js';
export { TokunError, type ErrorCode } from './errors.js';
export { BinaryGroupAccuracy, CategoricalGroupAccuracy, RawGroupAccuracy } from './group-accuracy.js';
export type { Accuracy } from './score.js';
export { SEPARATORS } from './separators.js';
export { countTokens, offsets, SPECIAL_TOKENS, tokenize, type Tokenized } from './text.js';
