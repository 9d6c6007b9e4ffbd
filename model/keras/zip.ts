// Reads a zip archive's members one at a time, each within a bound and against its checksum. HDF5 has no
// checksum over tensors and fflate's reader skips the zip's, so there a flipped bit would load as other weights.
import { gzipSync, inflateRawSync } from 'node:zlib';

interface Member {
  method: number;
  encrypted: boolean;
  checksum: number;
  size: number;
  stored: Buffer;
}

const [STORED, DEFLATED] = [0, 8];
const [ENTRY_BYTES, LOCAL_HEADER_BYTES] = [46, 30];

/** Throws Errors whose messages complete the sentence "The file ...". */
export class ZipArchive {
  private readonly members: Map<string, Member>;

  constructor(file: Buffer) {
    try {
      this.members = readDirectory(file);
    } catch {
      throw new Error('is truncated or damaged: it is a zip archive whose directory cannot be read');
    }
  }

  has(name: string): boolean {
    return this.members.has(name);
  }

  read(name: string, maxBytes: number): Buffer {
    const member = this.members.get(name);
    if (!member) throw new Error(`is not a .keras file: it is a zip archive without ${name}`);
    const { method, encrypted, checksum, size, stored } = member;
    if (size > maxBytes) throw new Error(`has ${size} bytes in ${name}, over the limit of ${maxBytes}`);
    if (encrypted) throw new Error(`has an encrypted ${name}`);
    if (method !== STORED && method !== DEFLATED) {
      throw new Error(`compresses ${name} by zip method ${method}, not by deflate`);
    }
    const bytes = method === STORED ? stored : inflate(stored, size);
    if (bytes?.length !== size || crc32(bytes) !== checksum) {
      throw new Error(`is damaged: ${name} does not match its size and checksum`);
    }
    return bytes;
  }
}

/** Offsets are those of PKWARE's APPNOTE, 4.3.7, 4.3.12 and 4.3.16. A read out of range throws. */
function readDirectory(file: Buffer): Map<string, Member> {
  const end = file.lastIndexOf('PK\x05\x06', -22, 'latin1');
  if (end < 0) throw new RangeError('no end record');
  const members = new Map<string, Member>();
  let at = file.readUInt32LE(end + 16);
  for (let left = file.readUInt16LE(end + 10); left > 0; left--) {
    if (file.toString('latin1', at, at + 4) !== 'PK\x01\x02') throw new RangeError('no entry');
    const nameEnd = at + ENTRY_BYTES + file.readUInt16LE(at + 28);
    const local = file.readUInt32LE(at + 42);
    const start = local + LOCAL_HEADER_BYTES + file.readUInt16LE(local + 26) + file.readUInt16LE(local + 28);
    members.set(file.toString('latin1', at + ENTRY_BYTES, nameEnd), {
      encrypted: (file.readUInt16LE(at + 8) & 1) === 1,
      method: file.readUInt16LE(at + 10),
      checksum: file.readUInt32LE(at + 16),
      size: file.readUInt32LE(at + 24),
      stored: file.subarray(start, start + file.readUInt32LE(at + 20)),
    });
    at = nameEnd + file.readUInt16LE(at + 30) + file.readUInt16LE(at + 32);
  }
  return members;
}

/** Stops at `size`, whatever the stream holds. */
function inflate(stored: Buffer, size: number): Buffer | undefined {
  try {
    return inflateRawSync(stored, { maxOutputLength: Math.max(1, size) });
  } catch {
    return undefined;
  }
}

/** From a gzip trailer, since `zlib.crc32` needs Node 20.15. */
function crc32(bytes: Buffer): number {
  const gzip = gzipSync(bytes, { level: 0 });
  return gzip.readUInt32LE(gzip.length - 8);
}
