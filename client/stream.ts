// A corpus of any size through /v1/embed/stream. It goes in parts, each a request with a whole body: not every
// runtime can stream a request, and a part can be sent again after a 429.
import type { Align } from '../pipeline/align.js';
import type { Dtype, ValuesOf } from '../pipeline/dtypes.js';
import { fieldError, TokunError } from '../pipeline/errors.js';
import { unexpectedReply, type Connection, type ErrorBody } from './connection.js';
import type { ServerInfo, StreamInput, StreamItem } from './types.js';
import { readDocument, type WireDocument } from './wire.js';

const PART_BYTES = 2 ** 20;

type ItemLine = { id?: string | number | null } & (WireDocument | { error: ErrorBody });
type Line = ItemLine | { done: true; model: string; items: number };

export async function* embedStream<D extends Dtype>(
  connection: Connection,
  { model, limits }: ServerInfo,
  inputs: Iterable<StreamInput> | AsyncIterable<StreamInput>,
  { dtype, align, signal }: { dtype: D; align: Align; signal?: AbortSignal },
): AsyncIterable<StreamItem<ValuesOf<D>>> {
  if (typeof inputs === 'string') {
    throw fieldError('invalid_input', 'inputs', 'must be a list of texts, not one text.');
  }
  const path = `v1/embed/stream?dtype=${dtype}&align=${align}`;
  let index = 0;
  for await (const part of partsOf(inputs, Math.min(PART_BYTES, limits.maxStreamBytes))) {
    let whole = false;
    for await (const line of connection.lines<Line>(path, part.join(''), signal)) {
      if ('done' in line) {
        if (line.model !== model) throw modelChanged();
        whole = line.items === part.length;
        continue;
      }
      const label = line.id === undefined ? { index } : { index, id: line.id };
      index++;
      if ('error' in line) {
        yield {
          ...label,
          error: new TokunError(line.error.code, line.error.message, line.error.param ?? undefined),
        };
      } else yield { ...label, ...readDocument(line, model, dtype, align) };
    }
    if (!whole) throw unexpectedReply(`was cut off after ${index} items`);
  }
}

/** Lines of JSON, in lists of at most `bytes`, unless one line alone has more. */
async function* partsOf(
  inputs: Iterable<StreamInput> | AsyncIterable<StreamInput>,
  bytes: number,
): AsyncIterable<string[]> {
  const encoder = new TextEncoder();
  let part: string[] = [];
  let size = 0;
  for await (const input of inputs) {
    const line = `${JSON.stringify(input)}\n`;
    const lineSize = encoder.encode(line).length;
    if (part.length > 0 && size + lineSize > bytes) {
      yield part;
      part = [];
      size = 0;
    }
    part.push(line);
    size += lineSize;
  }
  if (part.length > 0) yield part;
}

function modelChanged(): TokunError {
  return new TokunError(
    'model_mismatch',
    "The server's model changed during the stream, so its last items name the wrong one.",
  );
}
