// What `tokun/client` exports. It needs nothing but `fetch`.
export type { Align } from '../pipeline/align.js';
export type { Decodable, Embedded } from '../pipeline/documents.js';
export type { Dtype, Quantized } from '../pipeline/dtypes.js';
export { TokunError, type ErrorCode } from '../pipeline/errors.js';
export type { Accuracy, RoundTripItem, RoundTripReport } from '../pipeline/score.js';
export type { Tokenized } from '../pipeline/text.js';
export { TokunClient } from './client.js';
export { HttpError } from './connection.js';
export type * from './types.js';
