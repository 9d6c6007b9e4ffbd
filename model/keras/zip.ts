// Reads a zip archive's members one at a time, each within a bound and against its checksum. HDF5 has no
// checksum over tensors and fflate's reader skips the zip's, so there a flipped bit would load as other weights.
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import yauzl, { type Entry, type Options, type ZipFile } from 'yauzl';

const STORED = 0;
const DEFLATED = 8;

/** Throws Errors whose messages complete the sentence "The file ...". */
export class ZipArchive {
  private constructor(
    private readonly zip: ZipFile,
    private readonly members: Map<string, Entry>,
  ) {}

  static async open(file: Buffer): Promise<ZipArchive> {
    try {
      const zip = await promisify<Buffer, Options, ZipFile>(yauzl.fromBuffer)(file, {
        validateEntrySizes: false,
      });
      const members = new Map<string, Entry>();
      zip.on('entry', (entry: Entry) => members.set(entry.fileName, entry));
      await once(zip, 'end');
      // Only from here on, so that a wrong size is reported by `read`, with the member's name.
      zip.validateEntrySizes = true;
      return new ZipArchive(zip, members);
    } catch {
      throw new Error('is truncated or damaged: it is a zip archive whose directory cannot be read');
    }
  }

  has(name: string): boolean {
    return this.members.has(name);
  }

  async read(name: string, maxBytes: number): Promise<Buffer> {
    const member = this.members.get(name);
    if (!member) throw new Error(`is not a .keras file: it is a zip archive without ${name}`);
    const { compressionMethod: method, uncompressedSize: size } = member;
    if (size > maxBytes) throw new Error(`has ${size} bytes in ${name}, over the limit of ${maxBytes}`);
    if (member.isEncrypted()) throw new Error(`has an encrypted ${name}`);
    if (method !== STORED && method !== DEFLATED) {
      throw new Error(`compresses ${name} by zip method ${method}, not by deflate`);
    }
    // yauzl stops at the declared size, whatever the stream holds.
    const openMember = promisify<Entry, Readable>(this.zip.openReadStream.bind(this.zip));
    const bytes = await openMember(member)
      .then(buffer)
      .catch(() => undefined);
    if (bytes?.length !== size || crc32(bytes) !== member.crc32) {
      throw new Error(`is damaged: ${name} does not match its size and checksum`);
    }
    return bytes;
  }
}

/** From a gzip trailer, since `zlib.crc32` needs Node 20.15. */
function crc32(bytes: Buffer): number {
  const gzip = gzipSync(bytes, { level: 0 });
  return gzip.readUInt32LE(gzip.length - 8);
}
