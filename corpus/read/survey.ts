// One pass over a file, to hash it, cut it into pieces and sample it. A compressed file stays one piece.
import { createHash } from 'node:crypto';
import { markerSigns, type Findings } from '../signs/file-signs.js';
import { BlockReader, oneBlock, readSpan, sliceBlocks, type ByteStream, type Span } from './blocks.js';
import { compressionOf, decode, DEFAULT_EXPANSION, extensionOf, PastLimit } from './containers/decompress.js';
import { HEAD_BYTES, PACKED_HEAD_BYTES } from './containers/head.js';
import type { Archive } from './containers/unpack.js';
import { Problem, recordError } from './document.js';
import { editionOf } from './editions.js';
import { toUtf8 } from './encodings/transcode.js';
import { openTable, readPiece, readText, textOpener } from './entries.js';
import { countLines, readFrames } from './formats/frames.js';
import { findJsonTable } from './formats/json-forms.js';
import { otherFields } from './formats/record.js';
import {
  namedFields,
  selectionOf,
  syntaxOf,
  wantedFields,
  type Cut,
  type Piece,
  type Reading,
  type SurveyRules,
} from './input.js';
import { Sample, type Output } from './sample.js';
import { sniff, type Names, type Sniffed } from './sniff.js';

/** A compressed file is sampled from its start: for this much text, and enough of the file to show its ratio. */
const UNPACKED_SAMPLE = { bytes: 2 ** 23, packedBytes: 2 ** 17, mostBytes: 2 ** 27 };
/** Parquet and Arrow are sampled from the starts of some pieces. */
const COLUMN_SAMPLE = { pieces: 16, bytes: 2 ** 20, rows: 20_000, remoteStride: 16 };

const UNENDED = {
  kind: 'unended',
  message:
    'ends with no end marker, so its writer may have been stopped. If it is whole, give `accept` unended',
} as const;

export interface Survey {
  reading: Reading;
  /** Given, in place of pieces, if the file must be unpacked. */
  archive?: Archive;
  bytes: number;
  sha256: string;
  pieces: Piece[];
  findings?: Findings;
}

type Reads = Pick<Survey, 'reading' | 'pieces' | 'findings'>;

interface Scan {
  sniffed: Sniffed;
  /** The start of the file, as it is stored. */
  raw: Buffer;
  sample: Sample;
  /** Given only for a text that can be entered in the middle, and is long enough. */
  cuts?: Cut[];
  bytes: number;
  sha256: string;
}

/** Once `blocks` has been read to its end, `file` must hold the same bytes. */
export async function survey(
  file: Names & Omit<Span, 'bytes'>,
  blocks: ByteStream,
  given: SurveyRules,
  asRecords = false,
): Promise<Survey> {
  const rules = { ...given, withRecords: true };
  const scanned = await scan(file, blocks, rules, asRecords);
  const { sniffed, bytes, sha256 } = scanned;
  const { reading, archive, head, start, expansion } = sniffed;
  const span = { ...file, bytes };
  const line = 1 + countLines(head.subarray(0, start));
  const whole = { seek: 0, skip: start, line, digest: sha256, bytes: Math.ceil(bytes * expansion) };
  const result = (reads: Reads): Survey => ({ ...reads, archive, bytes, sha256 });

  if (archive) return result({ reading, pieces: [] });
  const problem = reading.problem ?? (await findExcess(span, sniffed, rules));
  if (problem) return result({ reading: { ...reading, problem }, pieces: [{ ...whole, bytes, tokens: 0 }] });
  if (reading.format === 'parquet' || reading.format === 'arrow') {
    return result(await surveyColumnFile(span, reading.format, sha256, rules));
  }
  if (!sniffed.mayBeTable) return result(await surveyText(file, scanned, whole, rules));
  const table = await surveyJsonTable(span, reading, whole, rules);
  return table ? result(table) : survey(file, readSpan(span), rules, true);
}

/** The pass itself. */
async function scan(names: Names, blocks: ByteStream, rules: SurveyRules, asRecords: boolean): Promise<Scan> {
  const reader = new BlockReader(blocks);
  const hash = createHash('sha256');
  const digest = (): string => hash.copy().digest('hex');
  async function* hashed(): ByteStream {
    for await (const block of reader.rest()) {
      hash.update(block);
      yield block;
    }
  }

  try {
    let raw = await reader.peek(HEAD_BYTES);
    if (compressionOf(names.hint, raw)) raw = await reader.peek(PACKED_HEAD_BYTES);
    const sniffed = await sniff(names, raw, rules, asRecords);
    const { reading, head, mayBeTable } = sniffed;
    const sample = new Sample(reading, rules);
    const isShort = raw.length < Math.min(HEAD_BYTES, rules.taskBytes);
    const isWhole = isShort || head.length === 0 || reading.compression || mayBeTable;
    const cuts = isWhole ? undefined : await cut(names.name, hashed(), sniffed, rules, { digest, sample });
    for await (const block of hashed()) void block;
    return { sniffed, raw, sample, cuts, bytes: reader.position, sha256: digest() };
  } finally {
    await reader.close();
  }
}

/** A file whose start unpacks past the limit is tried now, so that none of it is embedded in vain. */
async function findExcess(
  span: Span,
  { reading, expansion }: Sniffed,
  rules: SurveyRules,
): Promise<string | undefined> {
  const isLimited = reading.compression && editionOf(rules).limitsExpansion;
  if (!isLimited || expansion <= (rules.maxExpansion ?? DEFAULT_EXPANSION)) return undefined;
  try {
    for await (const block of readText(span, reading, rules)) void block;
  } catch (error) {
    if (error instanceof PastLimit) return error.message;
    if (!(error instanceof Problem)) throw error;
  }
  return undefined;
}

/** Starts a new piece at the first record past each `taskBytes`. */
async function cut(
  name: string,
  raw: ByteStream,
  { reading, head, start }: Sniffed,
  rules: SurveyRules,
  { digest, sample }: { digest: () => string; sample: Sample },
): Promise<Cut[]> {
  /** The places where reading can begin, since the last record: in the file, and in its UTF-8. */
  let entrances: { seek: number; offset: number }[] = [];
  let size = 0;
  async function* text(): ByteStream {
    const onBlock = (seek: number): unknown => entrances.push({ seek, offset: size });
    for await (const block of toUtf8(raw, reading.encoding, onBlock)) {
      size += block.length;
      yield block;
    }
  }

  const cuts: Cut[] = [];
  const line = 1 + countLines(head.subarray(0, start));
  let open = { seek: 0, skip: start, line };
  let opened = start;
  const syntax = syntaxOf(reading, rules);
  const extent = { line, maxBytes: rules.maxRecordBytes, toEnd: true };
  for await (const frames of readFrames(sliceBlocks(text(), start), syntax, extent)) {
    sample.offer(frames, syntax);
    let entrance = 0;
    for (const frame of frames) {
      if ('problem' in frame && !rules.skipErrors) throw recordError({ name, ...reading }, frame);
      const offset = start + frame.offset;
      while (entrances.at(entrance + 1) && entrances[entrance + 1].offset <= offset) entrance++;
      if (offset - opened < rules.taskBytes || (offset === size && 'last' in frame)) continue;
      cuts.push({ ...open, count: offset - opened, bytes: offset - opened, digest: digest() });
      open = { seek: entrances[entrance].seek, skip: offset - entrances[entrance].offset, line: frame.line };
      opened = offset;
    }
    entrances = entrances.slice(entrance);
  }
  return [...cuts, { ...open, bytes: Math.max(size - opened, 0), digest: digest() }];
}

async function surveyText({ hint }: Names, scanned: Scan, whole: Cut, rules: SurveyRules): Promise<Reads> {
  const { sniffed, sample, cuts } = scanned;
  const { reading, head, names } = sniffed;
  const pieces = cuts
    ? cuts.map((piece) => ({ ...piece, ...sample.outputOf(piece.bytes) }))
    : [{ ...whole, ...(await sampleStart(scanned, rules)) }];
  const findings = sample.findings(names);
  if (reading.format === 'text') findings.signs.push(...markerSigns(head, extensionOf(hint), rules));
  return { reading, pieces, findings };
}

/** For a file that is short or compressed, from what is in memory. */
async function sampleStart({ sniffed, raw, sample, bytes }: Scan, rules: SurveyRules): Promise<Output> {
  const { reading, start } = sniffed;
  const packed = new BlockReader(oneBlock(raw));
  let size = 0;
  async function* text(): ByteStream {
    const blocks = reading.compression ? decode(packed, reading.compression) : packed.rest();
    for await (const block of toUtf8(blocks, reading.encoding)) {
      size += block.length;
      yield block;
      const isEnough = size >= UNPACKED_SAMPLE.bytes && packed.position >= UNPACKED_SAMPLE.packedBytes;
      if (isEnough || size >= UNPACKED_SAMPLE.mostBytes) return;
    }
  }
  const syntax = syntaxOf(reading, rules);
  const extent = { line: 1, maxBytes: rules.maxRecordBytes, toEnd: true };
  for await (const frames of readFrames(sliceBlocks(text(), start), syntax, extent)) {
    sample.offer(frames, syntax);
  }
  const share = Math.max(packed.position, Math.min(raw.length, 4096), 1) / Math.max(bytes, 1);
  return sample.outputOf(Math.max(size / share - start, 0));
}

/** Undefined if the file turns out to be records. */
async function surveyJsonTable(
  span: Names & Span,
  sniffed: Reading,
  whole: Cut,
  rules: SurveyRules,
): Promise<Reads | undefined> {
  const isLines = /^(jsonl|ndjson)$/.test(rules.format ?? extensionOf(span.hint));
  const wanted = { fields: wantedFields(rules), others: otherFields(selectionOf(sniffed, rules)) };
  const table = await findJsonTable(span.name, textOpener(span, sniffed, rules), wanted, isLines);
  if (!table) return undefined;

  const reading = { ...sniffed, ...namedFields(table.fields), jsonTable: table.jsonTable };
  const sample = new Sample(reading, rules);
  const { frames: blocks, syntax } = openTable(span, reading, rules);
  let size = 0;
  for await (const frames of blocks) {
    sample.offer(frames, syntax);
    for (const frame of frames) size += 'bytes' in frame ? frame.bytes.length : 0;
  }
  const bytes = table.jsonTable.members.reduce((sum, { count }) => sum + count, 0);
  const pieces = [{ ...whole, bytes, ...sample.outputOf(size) }];
  return { reading, pieces, findings: sample.findings(table.names) };
}

/** Reads only the file's description and a few of its rows. `digest` tells it from other files. */
export async function surveyColumnFile(
  span: Span & { name: string },
  format: 'parquet' | 'arrow',
  digest: string,
  given: SurveyRules,
): Promise<Reads> {
  const rules = { ...given, withRecords: true };
  const { surveyColumns } = await import('./formats/columns.js');
  const { reading, cuts, names, isUnended } = await surveyColumns({ ...span, format, digest }, rules);
  const input = { ...span, ...reading, sha256: digest, stamp: '' };
  const sample = new Sample(reading, rules);
  const stride = Math.max(
    Math.ceil(cuts.length / COLUMN_SAMPLE.pieces),
    rules.isRemote ? COLUMN_SAMPLE.remoteStride : 1,
  );
  const pieces: Piece[] = [];
  let sampled = cuts[0];
  for (const [i, piece] of cuts.entries()) {
    if (i % stride === 0) {
      sampled = piece;
      sample.restart();
      let bytes = 0;
      for await (const entries of readPiece(input, piece, rules)) {
        for (const entry of entries) {
          sample.add('text' in entry ? entry : undefined, 1);
          bytes += entry.bytes;
        }
        const rows = (entries.at(-1)?.line ?? 0) - piece.skip;
        if (bytes >= COLUMN_SAMPLE.bytes || rows >= COLUMN_SAMPLE.rows) break;
      }
    }
    // A piece that is not sampled counts as so many rows of the one before that was.
    const rows = (sampled.count! * (piece.bytes + piece.count!)) / (sampled.bytes + sampled.count! || 1);
    pieces.push({ ...piece, ...sample.outputOf(rows) });
  }
  const findings = sample.findings(names);
  if (isUnended) findings.signs.push(UNENDED);
  return { reading, pieces, findings };
}
