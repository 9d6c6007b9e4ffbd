// The files of a zip archive. yauzl reads its directory. Members are decoded here, since it knows only deflate
// and checks no checksum.
import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import yauzl from 'yauzl';
import { joinBlocks, OpenSpan, type ByteStream, type Span } from '../blocks.js';
import { asProblem, Problem } from '../document.js';
import { damaged } from './damage.js';
import { decompress, PastLimit, type Allowance, type Codec } from './decompress.js';
import { escapeName, type Member } from './member.js';
import { crc32 } from './zlib.js';

const STORED = 0;
const CODECS: Partial<Record<number, Codec>> = { 8: 'deflate', 12: 'bzip2', 93: 'zstd', 95: 'xz' };
const METHOD_NAMES: Partial<Record<number, string>> = { 9: 'Deflate64', 14: 'LZMA' };
const SYMBOLIC_LINK = 0o12;
/** Members that only a document has: Word's and Excel's, OpenDocument's, and EPUB's. */
const DOCUMENT_PART = /^(\[Content_Types\]\.xml|META-INF\/(manifest|container)\.xml)$/;

/** Refuses, before it decodes anything, an archive whose members say that they exceed the allowance. */
export async function* zipMembers(
  span: Span,
  allowance: Allowance,
  escapesNames: boolean,
): AsyncIterable<Member> {
  const file = await OpenSpan.open(span);
  try {
    const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false };
    const open = (): Promise<yauzl.ZipFile> =>
      yauzl.fromRandomAccessReaderPromise(new SpanReader(file), file.bytes, options);
    let total = 0;
    for await (const entry of (await open()).eachEntry()) {
      allowance.check((total += entry.uncompressedSize));
      if (DOCUMENT_PART.test(nameOf(entry))) {
        throw new PastLimit('starts an Office file or an e-book: save its text as CSV or plain text');
      }
    }

    const zip = await open();
    for await (const entry of zip.eachEntry()) {
      const name = escapesNames ? distinctName(entry) : nameOf(entry);
      if (name.endsWith('/')) continue;
      const content = contentOf(file, zip, entry);
      if (entry.externalFileAttributes >>> 28 !== SYMBOLIC_LINK || entry.uncompressedSize > 4096) {
        yield { name, content, total };
      } else yield { name, target: posix.join(posix.dirname(name), String(await joinBlocks(content))) };
    }
  } catch (error) {
    throw asProblem(error, 'zip', span.path);
  } finally {
    await file.close();
  }
}

/** Finder writes UTF-8 without the flag that says so. */
function nameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: yauzl.Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? 0x800 : 0);
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
}

/** The same, but for names that would collide, or that have a backslash as half of a character, as Shift JIS does. */
function distinctName(entry: yauzl.Entry): string {
  const raw = entry.fileNameRaw;
  const name = nameOf(entry);
  if (isUtf8(raw)) return name;
  const isSpoilt = name.includes('\ufffd') || /[\x80-\xff]\\/.test(raw.toString('latin1'));
  return isSpoilt ? escapeName(raw) : name;
}

async function* contentOf(file: OpenSpan, zip: yauzl.ZipFile, entry: yauzl.Entry): ByteStream {
  const { compressionMethod: method, compressedSize, uncompressedSize } = entry;
  if (entry.isEncrypted()) throw new Problem('starts an encrypted file: unpack the archive first');
  if (method !== STORED && !CODECS[method]) {
    const methodName = METHOD_NAMES[method] ?? `zip method ${method}`;
    throw new Problem(`starts a file that is compressed with ${methodName}: unpack the archive first`);
  }
  let size = 0;
  let checksum = 0;
  try {
    const { fileDataStart: start } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
    const codec = compressedSize > 0 ? CODECS[method] : undefined;
    for await (const block of decompress(file.stream(start, start + compressedSize), codec)) {
      if ((size += block.length) > uncompressedSize) break;
      checksum = crc32(block, checksum);
      yield block;
    }
  } catch (error) {
    throw asProblem(error, 'zip', nameOf(entry));
  }
  if (size !== uncompressedSize) throw damaged('zip', 'its size is wrong');
  if (checksum !== entry.crc32) throw damaged('zip', 'its checksum is wrong');
}

/** yauzl reads a few bytes at a time, so a little more is kept. */
class SpanReader extends yauzl.RandomAccessReader {
  private kept = { start: 0, bytes: Buffer.alloc(0) };

  constructor(private readonly file: OpenSpan) {
    super();
  }

  override read(
    into: Buffer,
    at: number,
    count: number,
    start: number,
    done: (error: Error | null) => void,
  ): void {
    const copy = async (): Promise<void> => {
      if (start < this.kept.start || start + count > this.kept.start + this.kept.bytes.length) {
        const end = Math.max(start + count, Math.min(start + 8192, this.file.bytes));
        this.kept = { start, bytes: await this.file.read(start, end) };
      }
      this.kept.bytes.copy(into, at, start - this.kept.start, start - this.kept.start + count);
    };
    copy().then(() => done(null), done);
  }
}
