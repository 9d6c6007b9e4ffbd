// Decides from a file's name and first bytes how to read it: first its container, then its encoding, and then
// its format. Each decision is a list of rules, of which the first that applies wins.
import { isUtf8 } from 'node:buffer';
import { markedCharset } from '../../io/charset.js';
import { TokunError } from '../../pipeline/errors.js';
import { joinBlocks, oneBlock } from './blocks.js';
import { compressionOf, extensionOf, withoutSuffix, type Compression } from './containers/decompress.js';
import { failedDownload } from './containers/failed-download.js';
import { HEAD_BYTES, unpackHead } from './containers/head.js';
import { binaryFormat, foreignFormat, isLfsPointer, kindOfFile } from './containers/signatures.js';
import type { Archive } from './containers/unpack.js';
import { editionOf, type Edition } from './editions.js';
import { looksBinary, withoutLastCharacter } from './encodings/binary.js';
import { detectEncoding } from './encodings/detect-encoding.js';
import { toUtf8 } from './encodings/transcode.js';
import { sepLine } from './formats/csv-dialect.js';
import { findNamedHeader, startsWithHeader } from './formats/csv-header.js';
import { sniffTable } from './formats/csv-table.js';
import { CHAT_FIELDS } from './formats/fields.js';
import { isSpace, LF, withoutMark } from './formats/frames.js';
import { mayBeOneObject } from './formats/json-forms.js';
import { findFields, layoutOf } from './formats/json.js';
import { isWarc, RAW_WARC } from './formats/wet.js';
import { namedFields, wantedFields, type Reading, type ReadRules, type Structure } from './input.js';

type Format = Reading['format'];

/** By extension, or by the `format` option. */
const NAMED_FORMATS = new Map<string, Format>([
  ['text', 'text'],
  ['parquet', 'parquet'],
  ...['json', 'jsonl', 'ndjson'].map((name) => [name, 'json'] as const),
  ...['csv', 'tsv', 'tab'].map((name) => [name, 'csv'] as const),
  ...['arrow', 'arrows', 'feather'].map((name) => [name, 'arrow'] as const),
]);

export interface Sniffed {
  reading: Reading;
  /** Given if the file must be unpacked, and what it holds read in its place. */
  archive?: Archive;
  /** Whether it is JSON that may be a table, which only a pass over all of it can tell. */
  mayBeTable?: boolean;
  /** The start of the file, as UTF-8. */
  head: Buffer;
  /** Where in `head` the records begin. */
  start: number;
  /** About how many bytes of UTF-8 each byte of the file gives. */
  expansion: number;
  /** A table's columns. */
  names?: string[];
}

export interface Names {
  /** For messages. */
  name: string;
  /** The name that says what the content is. It differs inside a compressed file. */
  hint: string;
}

/** What the rules go by. */
interface Clues extends Names {
  /** The start of the file, decompressed. For the rules of formats, it is UTF-8 too. */
  bytes: Buffer;
  compression: Compression | undefined;
  extension: string;
  named: Format | undefined;
  rules: ReadRules;
  edition: Edition;
}

type Rules<Verdict> = Record<string, (clues: Clues) => Verdict | false | undefined>;

/** For a file that is not read as text. */
interface Container {
  format?: Format;
  archive?: Archive;
  problem?: string;
}

const CONTAINER_RULES: Rules<Container> = {
  tar: (clues) => isTar(clues) && { archive: { kind: 'tar', compression: clues.compression } },
  compressedContainer: (clues) =>
    isWrapped(clues) && { archive: { kind: 'wrapper', compression: clues.compression } },
  zip: ({ bytes, edition }) =>
    edition.opensArchives && kindOfFile(bytes) === 'zip' && { archive: { kind: 'zip' } },
  columns(clues) {
    const format = columnFormat(clues);
    const problem = clues.compression && `starts Parquet inside ${clues.compression} data`;
    return format && { format, problem };
  },
  foreign({ bytes }) {
    const what = foreignFormat(bytes);
    return what !== undefined && refusal(what);
  },
  failedDownload({ hint, bytes, compression, rules, edition }) {
    const problem = edition.doubtsText && !compression && !rules.format && failedDownload(hint, bytes);
    return problem ? { problem } : undefined;
  },
  convertedWarc(clues) {
    const isConverted = isWet(clues) && !clues.bytes.subarray(0, 16).includes('\r\n');
    return isConverted && { problem: 'does not start a WARC record, whose lines end in CRLF' };
  },
  rawWarc(clues) {
    const firstPage =
      isWet(clues) && /^WARC-Type: *(response|conversion)/im.exec(clues.bytes.toString('latin1'));
    return firstPage && firstPage[1] === 'response' ? { problem: RAW_WARC } : undefined;
  },
};

const JSON_START = /^\s*(\{\s*"(?:[^"\\\n]|\\.)*"\s*:|\[\s*(\{\s*"|"))/;
const LIST_OF_CHATS = /^\s*\[\s*\[\s*\{\s*"/;

const FORMAT_RULES: Rules<Format> = {
  wet: (clues) => isWet(clues) && 'wet',
  named: ({ named }) => named !== 'arrow' && named,
  tableOptions: ({ rules }) => (rules.noHeader || rules.headerRow !== undefined) && 'csv',
  delimiterLine: ({ rules }) => rules.delimiterLine !== undefined && 'text',
  textByNameOrSplit: ({ extension, rules: { field, split } }) =>
    field === undefined && (/^(txt|md)$/.test(extension) || split !== 'line') && 'text',
  startsAsJson: ({ bytes }) => JSON_START.test(bytes.toString('latin1', 0, 4096)) && 'json',
  startsAsChats: ({ bytes, edition }) =>
    edition.readsWholeChats && LIST_OF_CHATS.test(bytes.toString('latin1', 0, 4096)) && 'json',
  startsWithHeader: ({ bytes, rules }) => startsWithHeader(bytes, rules.field) && 'csv',
  namesTheField: ({ bytes, rules: { field } }) =>
    field !== undefined && findNamedHeader(bytes, field) && 'csv',
  sepLine: ({ bytes, edition }) => edition.knowsTableHabits && sepLine(bytes) && 'csv',
};

function decide<Verdict>(rules: Rules<Verdict>, clues: Clues): Verdict | undefined {
  for (const rule of Object.values(rules)) {
    const verdict = rule(clues);
    if (verdict) return verdict;
  }
  return undefined;
}

/** `raw` is the start of the file. With `asRecords`, JSON is known not to be a table. */
export async function sniff(
  names: Names,
  raw: Buffer,
  rules: ReadRules,
  asRecords = false,
): Promise<Sniffed> {
  const edition = editionOf(rules);
  const found = isTextByOrder(raw, rules) ? undefined : compressionOf(names.hint, raw);
  const compression = edition.compressions.find((known) => known === found);
  const { bytes, expansion } = await unpackHead(raw, compression);
  const extension = extensionOf(names.hint);
  const named = NAMED_FORMATS.get(rules.format ?? extension);
  const clues = { ...names, bytes, compression, extension, named, rules, edition };

  const container = isTextByOrder(bytes, rules) ? undefined : decide(CONTAINER_RULES, clues);
  if (container) return unread(container);
  const encoding = isWet(clues) ? 'utf-8' : encodingOf(clues);
  if (!encoding) return unread(refusal(binaryFormat(bytes)));

  const head = await joinBlocks(toUtf8(oneBlock(bytes), encoding));
  const mark = head.length - withoutMark(head).length;
  const text = { ...clues, bytes: wholeRows(head.subarray(mark), bytes.length < HEAD_BYTES) };
  const format = decide(FORMAT_RULES, text) ?? 'text';
  const mayBeTable = format === 'json' && !asRecords && edition.readsJsonTables && mayBeOneObject(text.bytes);
  const { start, names: columns, ...structure } = structureOf(mayBeTable ? undefined : format, text);
  return {
    reading: { format, compression, encoding, ...structure },
    mayBeTable,
    head,
    start: mark + start,
    expansion: (expansion * head.length) / (bytes.length || 1),
    names: columns,
  };
}

function unread({ format = 'text', archive, problem }: Container): Sniffed {
  const reading = { format, encoding: 'utf-8', problem };
  return { reading, archive, head: Buffer.alloc(0), start: 0, expansion: 1 };
}

function refusal(what: string): Container {
  return { problem: `starts ${what}, not text or records` };
}

/** The oldest form of tar has no signature. */
function isTar({ bytes, extension, edition }: Clues): boolean {
  const kind = kindOfFile(bytes);
  const isOldForm = extension === 'tar' && !kind && !foreignFormat(bytes) && bytes.includes(0);
  return edition.opensArchives && (kind === 'tar' || isOldForm);
}

/** Whether compressed data holds something that is not read from start to end. */
function isWrapped(clues: Clues): boolean {
  const { bytes, hint, compression, edition } = clues;
  if (!edition.opensArchives || !compression) return false;
  return Boolean(kindOfFile(bytes) ?? columnFormat(clues) ?? compressionOf(withoutSuffix(hint), bytes));
}

/** By signature or, where no other signature says otherwise, by name. */
function columnFormat({ bytes, named, edition }: Clues): 'parquet' | 'arrow' | undefined {
  const isOther = edition.doubtsText && foreignFormat(bytes) !== undefined;
  const claims = [kindOfFile(bytes), isOther ? undefined : named];
  const format = claims.find((claim) => claim === 'parquet' || claim === 'arrow');
  return format === 'arrow' && !edition.opensArchives ? undefined : format;
}

function isWet({ bytes, rules, edition }: Clues): boolean {
  return edition.readsWet && rules.format === undefined && isWarc(bytes);
}

/** Text may happen to start as another kind of file does. The `format` option then says that it is text. */
function isTextByOrder(head: Buffer, rules: ReadRules): boolean {
  const { format, encoding } = rules;
  if (format !== 'text' || !editionOf(rules).doubtsText || head.includes(0) || isLfsPointer(head)) {
    return false;
  }
  return isUtf8(withoutLastCharacter(head)) || (encoding !== undefined && !looksBinary(head, encoding, true));
}

/** Undefined for binary data. Throws if it is text in an encoding that cannot be told. */
function encodingOf({ name, bytes, rules, edition }: Clues): string | undefined {
  const detection = detectEncoding(bytes, rules.encoding);
  const encoding = 'encoding' in detection ? detection.encoding : undefined;
  const isSure = rules.encoding !== undefined || markedCharset(bytes) !== undefined;
  const isOrdered = rules.format === 'text' && (rules.encoding !== undefined || isUtf8(bytes));
  if (edition.doubtsText && !isOrdered && looksBinary(bytes, encoding, isSure)) return undefined;
  if ('encoding' in detection) return detection.encoding;

  const guess = detection.guesses.length > 0 ? `, and may be ${detection.guesses.join(' or ')}` : '';
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, 'latin1')));
  throw new TokunError(
    'invalid_text_encoding',
    `${JSON.stringify(name)} line ${line + 1} is not UTF-8${guess}. Name the file's encoding with \`encoding\`.`,
  );
}

/** A last line counts as a row only if it is ended. A longer file's may be inside a quoted cell. */
function wholeRows(head: Buffer, isWholeFile: boolean): Buffer {
  if (isWholeFile) return Buffer.concat([head, Buffer.of(LF)]);
  return head.subarray(0, head.findLastIndex((byte) => !isSpace(byte)) + 1);
}

function structureOf(
  format: Format | undefined,
  { name, bytes, extension, rules, edition }: Clues,
): Structure {
  if (format === 'csv') return sniffTable(name, bytes, rules, /^(tsv|tab)$/.test(rules.format ?? extension));
  if (format === 'wet') return { start: 0, ...namedFields(wantedFields(rules)) };
  if (format !== 'json') return { start: 0 };
  const mayBeChats = edition.readsWholeChats && CHAT_FIELDS.includes(rules.field ?? CHAT_FIELDS[0]);
  const { layout, start } = layoutOf(bytes, mayBeChats);
  const fields = findFields(name, bytes.subarray(start), layout, wantedFields(rules));
  return { layout, start, ...namedFields(fields) };
}
