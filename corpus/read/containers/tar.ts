// The files of a tar archive, in ustar, pax or GNU form. `tar` parses the headers, but for their names,
// which it would take for UTF-8.
import { posix } from 'node:path';
import { Header } from 'tar/header';
import { BlockReader, type ByteStream } from '../blocks.js';
import { cutOff, damaged, hasMore, need } from './damage.js';
import type { Member } from './member.js';

const RECORD_BYTES = 512;
const MAX_EXTENSION_BYTES = 2 ** 20;

/** What the headers before a file's own say of it. */
interface Extension {
  path?: Buffer;
  linkpath?: Buffer;
  size?: number;
  isSparse?: boolean;
}

/** Reads on past the zeros that end an archive, so that joined archives lose nothing and a checksum is reached. */
export async function* tarMembers(
  blocks: ByteStream,
  nameOf: (bytes: Buffer) => string,
): AsyncIterable<Member> {
  const reader = new BlockReader(blocks);
  let extension: Extension = {};
  let ended = false;
  try {
    while (await hasMore(reader)) {
      const record = await need('tar', reader, RECORD_BYTES);
      ended = record.every((byte) => byte === 0);
      if (ended) continue;
      const { type, size = 0 } = parseHeader(record, extension.size);
      const end = reader.position + Math.ceil(size / RECORD_BYTES) * RECORD_BYTES;

      if (/^(ExtendedHeader|NextFileHasLong)/.test(type)) {
        if (size > MAX_EXTENSION_BYTES) throw damaged('tar', 'a header is over 1 MiB');
        const bytes = await need('tar', reader, size);
        if (type === 'NextFileHasLongPath') extension.path = untilZero(bytes);
        else if (type === 'NextFileHasLongLinkpath') extension.linkpath = untilZero(bytes);
        else extension = { ...extension, ...parsePax(bytes) };
      } else {
        const name = nameOf(extension.path ?? pathIn(record));
        const target = nameOf(extension.linkpath ?? untilZero(record.subarray(157, 257)));
        if (type === 'SparseFile' || extension.isSparse) yield { name, problem: 'starts a sparse file' };
        else if (type === 'Link') yield { name, target };
        else if (type === 'SymbolicLink') yield { name, target: posix.join(posix.dirname(name), target) };
        else if (/^(Old|Contiguous)?File$/.test(type)) yield { name, content: contentOf(reader, size) };
        extension = {};
      }
      if (!(await reader.skip(end - reader.position))) throw cutOff('tar');
    }
    if (!ended) throw cutOff('tar');
  } finally {
    await reader.close();
  }
}

function untilZero(bytes: Buffer): Buffer {
  return bytes.includes(0) ? bytes.subarray(0, bytes.indexOf(0)) : bytes;
}

/** ustar puts the start of a long path in a field of its own. */
function pathIn(record: Buffer): Buffer {
  const name = untilZero(record.subarray(0, 100));
  const prefix = untilZero(record.subarray(345, 500));
  const hasPrefix = record.toString('latin1', 257, 265) === 'ustar\x0000' && prefix.length > 0;
  return hasPrefix ? Buffer.concat([prefix, Buffer.from('/'), name]) : name;
}

/** Each entry is its length, a space, `key=value` and a line feed. */
function parsePax(bytes: Buffer): Extension {
  const extension: Extension = {};
  for (let rest = bytes; rest[0] > 0;) {
    const [start, length, key] = /^(\d+) ([^=]+)=/.exec(rest.toString('latin1', 0, 1024)) ?? [];
    if (!start || Number(length) <= start.length) throw damaged('tar', 'a header is wrong');
    const value = rest.subarray(start.length, Number(length) - 1);
    if (key === 'path' || key === 'linkpath') extension[key] = value;
    else if (key === 'size' && /^\d+$/.test(String(value))) extension.size = Number(String(value));
    else if (key.startsWith('GNU.sparse.')) extension.isSparse = true;
    rest = rest.subarray(Number(length));
  }
  return extension;
}

function parseHeader(record: Buffer, size: number | undefined): Header {
  try {
    const header = new Header(record, 0, size === undefined ? undefined : { size });
    if (header.cksumValid) return header;
  } catch {
    // a number in it is malformed
  }
  throw damaged('tar', 'a header is wrong');
}

async function* contentOf(reader: BlockReader, size: number): ByteStream {
  const end = reader.position + size;
  yield* reader.rest(size);
  if (reader.position < end) throw cutOff('tar');
}
