// Arrow IPC is a schema and then batches, each a message with a description and a body. A file adds a footer
// that lists them. flechette decodes the descriptions.
import type { RecordBatch, Schema, Version_ } from '@uwdata/flechette';
import { decodeBlocks } from '@uwdata/flechette/src/decode/block.js';
import { decodeDictionaryBatch } from '@uwdata/flechette/src/decode/dictionary-batch.js';
import { decodeRecordBatch } from '@uwdata/flechette/src/decode/record-batch.js';
import { decodeSchema } from '@uwdata/flechette/src/decode/schema.js';
import { readInt16, readInt64, readObject, readOffset, readUint8 } from '@uwdata/flechette/src/util/read.js';
import { TokunError } from '../../../../pipeline/errors.js';
import type { OpenSpan } from '../../blocks.js';
import { cutOff, damaged } from '../../containers/damage.js';
import { Problem } from '../../document.js';

const MAGIC = 'ARROW1';
const SCHEMA = 1;
const DICTIONARY = 2;
const BATCH = 3;
const MAX_DESCRIPTION_BYTES = 2 ** 26;

export interface Message {
  schema?: Schema;
  batch?: RecordBatch;
  /** Given if the batch holds a dictionary's values. */
  dictionary?: { id: number; isDelta: boolean };
  /** Where its body starts and ends. */
  body: number;
  end: number;
}

/** Where a file's messages are. */
export interface Contents {
  schema: Schema;
  batches: { at: number; rows: number }[];
  /** `after` is how many batches come before it. */
  dictionaries: { at: number; after: number; id: number; isDelta: boolean }[];
  /** What was wrong with the message after the last batch. */
  damage?: Error;
  /** Whether it is a stream that stops after a whole message, with no end marker. The format allows that. */
  isUnended?: boolean;
}

/** Throws if there is no schema to be read. */
export async function readContents(span: OpenSpan): Promise<Contents> {
  const start = String(await span.read(0, MAGIC.length));
  if (start.startsWith('FEA1')) throw new Problem('starts a Feather file of version 1: save it as version 2');
  const isFile = start === MAGIC;
  const first = isFile ? undefined : await readMessage(span, 0);
  const { schema, places } = isFile ? await readFooter(span) : { schema: first?.schema, places: undefined };
  if (!schema) throw new Error('it has no schema');
  if (schema.endianness) throw new Error('it is big-endian');

  const contents: Contents = { schema, batches: [], dictionaries: [] };
  const add = (at: number, { batch, dictionary }: Partial<Message> = {}): void => {
    if (!batch) throw new Error('a message is no batch');
    if (dictionary) contents.dictionaries.push({ at, after: contents.batches.length, ...dictionary });
    else contents.batches.push({ at, rows: batch.length ?? 0 });
  };
  try {
    for (const at of places ?? []) add(at, await readMessage(span, at));
    if (!first) return contents;
    let at = first.end;
    for (let message; at !== span.bytes && (message = await readMessage(span, at)); at = message.end) {
      add(at, message);
    }
    contents.isUnended = at === span.bytes;
    if (span.bytes > at + 8) throw damaged('Arrow', 'other bytes follow its end');
  } catch (error) {
    if (error instanceof TokunError) throw error; // the storage's fault, not the file's
    contents.damage = error as Error;
  }
  return contents;
}

/** Undefined at the mark that ends a stream. */
export async function readMessage(span: OpenSpan, at: number): Promise<Message | undefined> {
  const read = (start: number, count: number): Promise<Buffer> =>
    start + count > span.bytes ? Promise.reject(cutOff('Arrow')) : span.read(start, start + count);
  // Since Arrow 0.15, four bytes of ones come before the length.
  const first = (await read(at, 4)).readInt32LE();
  const [start, length] = first === -1 ? [at + 8, (await read(at + 4, 4)).readInt32LE()] : [at + 4, first];
  if (length === 0) return undefined;
  if (length > MAX_DESCRIPTION_BYTES) throw new Error("a message's length is wrong");

  const bytes = guarded(await read(start, length));
  const get = readObject(bytes, 0);
  const version = get(4, readInt16, 0) as Version_;
  const kind = get(6, readUint8, 0);
  const content = get(8, readOffset, 0);
  const place = { body: start + length, end: start + length + get(10, readInt64, 0) };
  if (place.end < place.body) throw new Error("a message's length is wrong");
  if (kind === SCHEMA) return { ...place, schema: decodeSchema(bytes, content, version) };
  if (kind !== BATCH && kind !== DICTIONARY) throw new Error('a message is no batch');
  const dictionary = kind === DICTIONARY ? decodeDictionaryBatch(bytes, content, version) : undefined;
  const batch = dictionary ? dictionary.data : decodeRecordBatch(bytes, content, version);
  const rows = batch.length ?? 0;
  if (rows < 0 || rows > 2 ** 31 || rows !== (batch.nodes.at(0)?.length ?? rows)) {
    throw new Error('its counts of rows disagree');
  }
  return { ...place, batch, dictionary: dictionary && { id: dictionary.id, isDelta: dictionary.isDelta } };
}

async function readFooter(span: OpenSpan): Promise<{ schema: Schema; places: number[] }> {
  const end = span.bytes - MAGIC.length - 4;
  const tail = await span.read(end, span.bytes);
  if (tail.toString('latin1', 4) !== MAGIC) throw cutOff('Arrow');
  if (tail.readInt32LE() > MAX_DESCRIPTION_BYTES) throw new Error("its footer's length is wrong");
  const get = readObject(guarded(await span.read(end - tail.readInt32LE(), end)), 0);
  const version = get(4, readInt16, 0) as Version_;
  return {
    schema: get(6, (bytes, at) => decodeSchema(bytes, at, version)),
    places: [...get(8, decodeBlocks, []), ...get(10, decodeBlocks, [])].map(({ offset }) => offset),
  };
}

/** flechette reads zeros past the end, and follows offsets in circles, so a wrong count could keep it busy for ever. */
function guarded(bytes: Buffer): Uint8Array {
  let reads = 64 * bytes.length;
  return new Proxy(bytes, {
    get(_, key) {
      if (key === 'subarray') return bytes.subarray.bind(bytes);
      const byte = bytes[Number(key)] as number | undefined;
      if (byte === undefined || reads-- === 0) throw new RangeError('out of bounds');
      return byte;
    },
  });
}
