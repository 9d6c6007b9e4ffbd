// What an archive yields.
import { isUtf8 } from 'node:buffer';
import type { ByteStream } from '../blocks.js';

export type Member = {
  name: string;
  /** The size of all the members together, if the archive says. */
  total?: number;
} &
  /** The stream throws a Problem where the member is bad. It must be read, if at all, before the next member. */
  (
    | { content: ByteStream }
    /** The name of the member that a link leads to. */
    | { target: string }
    | { problem: string }
  );

/** A name's bytes as text. Outside UTF-8 each high byte is spelt as in `\xE9`, so that no two names collide. */
export function escapeName(bytes: Buffer): string {
  const escape = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).toUpperCase()}`;
  if (isUtf8(bytes)) return bytes.toString().replace(/\\(?=x[0-9A-F]{2})/g, escape);
  return bytes.toString('latin1').replace(/[\\\x80-\xff]/g, escape);
}
