/** Stable names for what can go wrong. Programs match on these, never on messages. */
export type ErrorCode =
  | 'invalid_input'
  | 'invalid_json'
  | 'invalid_text_encoding'
  | 'invalid_embeddings'
  | 'invalid_length'
  | 'model_mismatch'
  | 'token_ids_unsupported'
  | 'unsupported_charset'
  | 'unsupported_media_type'
  | 'invalid_api_key'
  | 'not_found'
  | 'method_not_allowed'
  | 'too_many_inputs'
  | 'too_many_tokens'
  | 'body_too_large'
  | 'headers_too_large'
  | 'overloaded'
  | 'request_timeout'
  | 'deadline_exceeded'
  | 'shutting_down'
  | 'invalid_setting'
  | 'invalid_weights'
  | 'file_error'
  | 'invalid_record'
  | 'missing_field'
  | 'invalid_corpus'
  | 'corpus_mismatch'
  | 'disk_full'
  | 'queue_unavailable'
  | 'listen_failed'
  | 'engine_unavailable'
  | 'engine_failed'
  | 'training_diverged'
  | 'disposed'
  | 'connection_failed'
  | 'unexpected_reply'
  | 'internal_error';

/** A failure with a cause that the caller can act on. Messages never quote the caller's text. */
export class TokunError extends Error {
  override readonly name = 'TokunError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The field at fault, such as `data[0].length`. */
    readonly param: string | null = null,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** An error about one field, whose message starts with that field's name. */
export function fieldError(code: ErrorCode, param: string, problem: string): TokunError {
  return new TokunError(code, `${param} ${problem}`, param);
}

/** The same error about a field, under the name that the user knows it by. Any other error is returned as it is. */
export function renameField(error: unknown, from: string, to: string): unknown {
  if (!(error instanceof TokunError) || !error.param?.startsWith(from)) return error;
  return new TokunError(error.code, error.message.replace(from, to), error.param.replace(from, to));
}

/** The first line of whatever was thrown. */
export function reasonOf(error: unknown): string {
  return (error instanceof Error ? error.message : String(error)).trim().split('\n')[0].trim();
}
