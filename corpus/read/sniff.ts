// Decides from a file's name and first bytes how to read it.
import { isUtf8 } from 'node:buffer';
import { extname } from 'node:path';
import { TokunError } from '../../pipeline/errors.js';
import type { ReadOptions } from '../options.js';
import { oneBlock, sliceBlocks } from './blocks.js';
import { findNamedHeader, readHeader, startsWithHeader } from './csv-header.js';
import { compressionOf, decompress, type Compression } from './decompress.js';
import { detectEncoding } from './detect-encoding.js';
import { Problem } from './document.js';
import { chooseField, DEFAULT_FIELD, findField } from './fields.js';
import { isSpace, LF } from './frames.js';
import type { Reading } from './input.js';
import { parseRecord } from './json-record.js';
import { isRecord, jsonSyntax, recordIn, type JsonLayout } from './json.js';
import { toUtf8 } from './transcode.js';

export const HEAD_BYTES = 1 << 20;

const FORMATS: Partial<Record<string, Reading['format']>> = {
  text: 'text',
  json: 'json',
  jsonl: 'json',
  ndjson: 'json',
  csv: 'csv',
  tsv: 'csv',
  tab: 'csv',
  parquet: 'parquet',
};

const SIGNATURES: [start: string, what: string][] = [
  ['PK\x03\x04', 'a zip archive or an Office file'],
  ['\xd0\xcf\x11\xe0', 'an Office file'],
  ['\xfd7zXZ', 'xz data'],
  ['BZh91AY', 'bzip2 data'],
  ['\x04"M\x18', 'LZ4 data'],
  ['\x1f\x8b', 'gzip data inside compressed data'],
  ['%PDF-', 'a PDF file'],
  ['\x89PNG', 'an image'],
  ['\xff\xd8\xff', 'an image'],
  ['\x93NUMPY', 'a NumPy array'],
  ['ARROW1', 'an Arrow file'],
  ['version https://git-lfs', 'a Git LFS pointer'],
];

export interface Sniffed {
  reading: Reading;
  /** The start of the file, as UTF-8. */
  head: Buffer;
  /** Where in `head` the records begin. */
  start: number;
  /** About how many bytes of UTF-8 each byte of the file gives. */
  expansion: number;
}

/** `raw` is the file's first HEAD_BYTES. */
export async function sniff(name: string, raw: Buffer, options: ReadOptions): Promise<Sniffed> {
  const compression = compressionOf(raw);
  const { bytes, used } = await unpackHead(raw, compression);
  const extension = extname(name.toLowerCase().replace(/\.(gz|gzip|zst|zstd)$/, '')).slice(1);
  const named = FORMATS[options.format ?? extension];
  const unread = { head: Buffer.alloc(0), start: 0, expansion: 1 };

  const parquet = bytes.toString('latin1', 0, 5) === 'PAR1\x15';
  if (named === 'parquet' || (parquet && !options.format)) {
    const problem = compression && `starts a Parquet file inside ${compression} data: unpack it first`;
    return { ...unread, reading: { format: 'parquet', encoding: 'utf-8', problem } };
  }
  const foreign = foreignFormat(bytes);
  if (foreign) {
    const problem = `starts ${foreign}, not text, JSON, CSV or Parquet`;
    return { ...unread, reading: { format: 'text', encoding: 'utf-8', problem } };
  }

  const encoding = chooseEncoding(name, bytes, options.encoding);
  const parts = [];
  for await (const part of toUtf8(oneBlock(bytes), encoding)) parts.push(part);
  const head = Buffer.concat(parts);
  const mark = head.toString('utf8', 0, 3) === '\ufeff' ? 3 : 0;
  // A last line counts as a row only if it is ended. A longer file's may be inside a quoted cell.
  const body =
    bytes.length < HEAD_BYTES
      ? Buffer.concat([head.subarray(mark), Buffer.of(LF)])
      : head.subarray(mark, head.findLastIndex((byte) => !isSpace(byte)) + 1);

  const plain = /^(txt|md)$/.test(extension) || options.split !== 'line';
  const format = named ?? (plain && options.field === undefined ? 'text' : guessFormat(body, options.field));
  const { start, ...structure } =
    format === 'json'
      ? sniffJson(name, body, options)
      : format === 'csv'
        ? sniffTable(name, body, options)
        : { start: 0 };
  const reading = { format, compression, encoding, ...structure };
  return { reading, head, start: mark + start, expansion: head.length / (used || 1) };
}

/** Damage is left for the task to report, with its line. */
async function unpackHead(raw: Buffer, compression?: Compression): Promise<{ bytes: Buffer; used: number }> {
  if (!compression) return { bytes: raw, used: raw.length };
  let used = 0;
  async function* counted(): AsyncIterable<Buffer> {
    while (used < raw.length) yield raw.subarray(used, (used = Math.min(used + 4096, raw.length)));
  }
  const parts = [];
  try {
    for await (const part of sliceBlocks(decompress(counted(), compression), 0, HEAD_BYTES)) parts.push(part);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
  }
  return { bytes: Buffer.concat(parts), used };
}

function foreignFormat(bytes: Buffer): string | undefined {
  if (
    bytes.toString('latin1', 257, 263) === 'ustar\0' ||
    bytes.toString('latin1', 257, 265) === 'ustar  \0'
  ) {
    return 'a tar archive';
  }
  return SIGNATURES.find(([start]) => bytes.toString('latin1', 0, start.length) === start)?.[1];
}

function chooseEncoding(name: string, bytes: Buffer, given: string | undefined): string {
  const detection = detectEncoding(bytes, given);
  if ('encoding' in detection) return detection.encoding;
  const guess = detection.guesses.length > 0 ? `, and may be ${detection.guesses.join(' or ')}` : '';
  const line = bytes
    .toString('latin1')
    .split(/\r\n?|\n/)
    .findIndex((text) => !isUtf8(Buffer.from(text, 'latin1')));
  throw new TokunError(
    'invalid_text_encoding',
    `${JSON.stringify(name)} line ${line + 1} is not UTF-8${guess}. Name the file's encoding with --encoding.`,
  );
}

/** For stdin, and names that say nothing. */
function guessFormat(body: Buffer, field: string | undefined): Reading['format'] {
  if (/^\s*(\{\s*"(?:[^"\\\n]|\\.)*"\s*:|\[\s*(\{\s*"|"))/.test(body.toString('latin1', 0, 4096))) {
    return 'json';
  }
  return startsWithHeader(body, field) || (field !== undefined && findNamedHeader(body, field))
    ? 'csv'
    : 'text';
}

type Structure = Pick<Reading, 'field' | 'layout' | 'table'> & { start: number };

function sniffTable(name: string, body: Buffer, { field, literalQuotes }: ReadOptions): Structure {
  const header = readHeader(name, body, field);
  if (!header) return { start: 0 };
  const table = { ...header.table, quoted: header.table.quoted && !literalQuotes };
  return { field: header.field, table, start: header.end };
}

function sniffJson(name: string, body: Buffer, options: ReadOptions): Structure {
  const first = body.findIndex((byte) => !isSpace(byte));
  const opening = body.toString('latin1', first, first + 256);
  const layout: JsonLayout = opening.startsWith('[')
    ? 'array'
    : /^\{[ \t]*[\r\n]/.test(opening)
      ? 'objects'
      : 'lines';
  const start = layout === 'array' ? first + 1 : 0;

  let field = options.field ?? DEFAULT_FIELD;
  let firstNames: string[] | undefined;
  for (const names of fieldNames(body, start, layout)) {
    if (findField(names, field) >= 0) return { layout, field, start };
    firstNames ??= names;
  }
  if (firstNames) field = firstNames[chooseField(name, firstNames, options.field)];
  return { layout, field, start };
}

/** Of each good record in the head. */
function* fieldNames(body: Buffer, from: number, layout: JsonLayout): Iterable<string[]> {
  const findEnd = jsonSyntax(layout, '').scanner();
  for (let start = from, end; start < body.length; start = end) {
    const found = findEnd(body, start);
    end = found < 0 ? body.length : found;
    try {
      const record = recordIn(body.subarray(start, end), layout, found < 0);
      const value = record && parseRecord(record).value;
      if (isRecord(value)) yield Object.keys(value);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
    }
  }
}
