import type { ErrorCode, TokunError } from '../pipeline/errors.js';
import type { ErrorReply } from './wire/schemas.js';

const STATUSES: Record<ErrorCode, number> = {
  invalid_input: 400,
  invalid_json: 400,
  invalid_text_encoding: 400,
  invalid_embeddings: 400,
  invalid_length: 400,
  model_mismatch: 400,
  token_ids_unsupported: 400,
  invalid_api_key: 401,
  not_found: 404,
  method_not_allowed: 405,
  request_timeout: 408,
  too_many_inputs: 413,
  too_many_tokens: 413,
  body_too_large: 413,
  unsupported_charset: 415,
  unsupported_media_type: 415,
  overloaded: 429,
  headers_too_large: 431,
  deadline_exceeded: 503,
  disposed: 503,
  engine_failed: 503,
  engine_unavailable: 503,
  file_error: 503,
  shutting_down: 503,
  // No request can cause these.
  connection_failed: 500,
  corpus_mismatch: 500,
  disk_full: 500,
  internal_error: 500,
  invalid_corpus: 500,
  invalid_record: 500,
  missing_field: 500,
  queue_unavailable: 500,
  invalid_setting: 500,
  invalid_weights: 500,
  listen_failed: 500,
  training_diverged: 500,
  unexpected_reply: 500,
};

export function statusOf({ code }: TokunError): number {
  return STATUSES[code];
}

export function errorBody(error: TokunError): ErrorReply {
  const { message, param, code } = error;
  return { error: { message, type: typeOf(statusOf(error)), param, code } };
}

function typeOf(status: number): ErrorReply['error']['type'] {
  if (status === 401) return 'authentication_error';
  if (status === 429) return 'rate_limit_error';
  return status >= 500 ? 'server_error' : 'invalid_request_error';
}
