// Between the server's JSON and typed arrays, and between a list and the requests that it takes.
import { alignField, type Align } from '../pipeline/align.js';
import { isObject, wrongType } from '../pipeline/arguments.js';
import { fromBase64, toBase64 } from '../pipeline/base64.js';
import { checkValues, lengthOf } from '../pipeline/documents.js';
import { ARRAYS, bytesPerValue, DIM, dtypeOf, type Dtype, type ValuesOf } from '../pipeline/dtypes.js';
import { unexpectedReply } from './connection.js';
import type { RemoteDocument, ServerInfo } from './types.js';

export interface WireDocument {
  length: number;
  tokens: number;
  embeddings: string;
}

export function readDocument<D extends Dtype>(
  { length, tokens, embeddings }: WireDocument,
  model: string,
  dtype: D,
  align: Align,
): RemoteDocument<ValuesOf<D>> {
  const bytes = fromBase64(embeddings);
  if (bytes.length !== tokens * DIM * bytesPerValue(dtype)) throw unexpectedReply();
  const values = new ARRAYS[dtype](bytes.buffer) as ValuesOf<D>;
  return { model, length, tokens, embeddings: values, ...alignField(align) };
}

export interface Group<Item> {
  items: Item[];
  /** The index of the first of them in the whole list. */
  first: number;
}

/** Cuts a list into requests within the limits. Only items of one `kind` share a request. */
export function groupsWithin<Item>(
  { maxTokens, maxInputs }: ServerInfo['limits'],
  items: readonly Item[],
  describe: (item: Item) => { tokens: number; kind?: string },
): Group<Item>[] {
  const groups: Group<Item>[] = [];
  let lastKind: string | undefined;
  let room = 0;
  for (const [index, item] of items.entries()) {
    const { tokens, kind } = describe(item);
    const last = groups.at(-1);
    if (last && kind === lastKind && tokens <= room && last.items.length < maxInputs) {
      last.items.push(item);
      room -= tokens;
    } else {
      groups.push({ items: [item], first: index });
      room = maxTokens - tokens;
      lastKind = kind;
    }
  }
  return groups;
}

export interface WrittenDocument {
  tokens: number;
  /** What a request says once, for all its documents. */
  format: object;
  item: { embeddings: string; length?: number };
}

export function writeDocument(document: unknown, index: number): WrittenDocument {
  const name = `documents[${index}]`;
  if (!isObject(document)) throw wrongType(name, 'an object', document);
  const values = checkValues(document.embeddings, `${name}.embeddings`);
  const embeddings = toBase64(new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
  return {
    tokens: values.length / DIM,
    format: { model: document.model, align: document.align, dtype: dtypeOf(values) },
    item: { embeddings, length: lengthOf(document, name) },
  };
}
