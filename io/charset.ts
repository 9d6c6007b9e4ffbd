// Bytes to text, strictly: a byte that does not belong to the charset is an error, never U+FFFD.
import { isAscii, isUtf8, transcode } from 'node:buffer';
import { createRequire } from 'node:module';
import type iconvLite from 'iconv-lite';
import { bytesOf } from './bytes.js';
import { TokunError } from '../pipeline/errors.js';

const MARKS: [charset: string, mark: number[]][] = [
  ['utf-32le', [0xff, 0xfe, 0, 0]],
  ['utf-32be', [0, 0, 0xfe, 0xff]],
  ['utf-16le', [0xff, 0xfe]],
  ['utf-16be', [0xfe, 0xff]],
];

/** The charset that a UTF-16 or UTF-32 byte-order mark announces. No UTF-8 text starts like one. */
export function markedCharset(bytes: Uint8Array): string | undefined {
  return MARKS.find(([, mark]) => mark.every((byte, i) => bytes[i] === byte))?.[0];
}

/** The usual spelling of a charset's name. Throws if it is not known. `subject` is what names it. */
export function charsetName(charset: string, subject = '`encoding`'): string {
  const name = charset.toLowerCase().replace(/^utf[-_]?(8|16|32)[-_]?/, 'utf-$1');
  // iconv-lite also knows transfer encodings and internal codecs, which are not charsets.
  const internal = /^(base64|hex|binary|cesu8|utf7.*|unicode11utf7)$/.test(plainName(name));
  if (name === 'utf-8' || (iconv().encodingExists(name) && !internal)) return name;
  throw new TokunError(
    'unsupported_charset',
    `${subject} names an unknown charset. Use utf-8, utf-16, utf-32 or a code page such as windows-1252.`,
  );
}

/**
 * Decodes `bytes` as `charset`: by default UTF-8, or what a byte-order mark announces. A leading U+FEFF
 * is kept as text, unless it is what gave the byte order. `subject` names the bytes in errors.
 */
export function decodeText(bytes: Uint8Array, subject: string, charset?: string): string {
  const decodeAs = (name: string): string => {
    const text = decodeStrictly(bytes, name);
    if (text !== undefined) return text;
    const message = `${subject} is not valid ${name.toUpperCase()}. Convert it to UTF-8.`;
    throw new TokunError('invalid_text_encoding', message);
  };
  const name = charset === undefined ? undefined : charsetName(charset, subject);
  const marked = markedCharset(bytes);
  if (name === undefined && marked) return decodeAs(marked).slice(1);
  if (name === 'utf-16' || name === 'utf-32') {
    const littleEndian = bytes[0] === 0xff && bytes[1] === 0xfe;
    return decodeAs(name + (littleEndian ? 'le' : 'be')).replace(/^\ufeff/, '');
  }
  return decodeAs(name ?? 'utf-8');
}

/** Undefined if a byte is not valid in `charset`, which must be a known one. */
export function decodeStrictly(bytes: Uint8Array, charset: string): string | undefined {
  const buffer = bytesOf(bytes);
  if (charset === 'utf-8') return isUtf8(buffer) ? fromUtf8(buffer) : undefined;
  const text = iconv().decode(buffer, charset, { stripBOM: false });
  // Only a Unicode charset can spell U+FFFD; in any other it marks a bad byte.
  const valid = /^(utf|ucs)/.test(plainName(charset))
    ? iconv().encode(text, charset).equals(buffer)
    : !text.includes('\ufffd') ||
      (plainName(charset) === 'gb18030' && iconv().encode(text, charset).equals(buffer));
  return valid ? text : undefined;
}

/** For all but ASCII, the way through UTF-16 is over twice as fast. It takes a copy, so huge texts keep off it. */
function fromUtf8(bytes: Buffer): string {
  const direct = bytes.length < 4096 || bytes.length > 2 ** 25 || isAscii(bytes);
  return direct ? bytes.toString('utf8') : transcode(bytes, 'utf8', 'utf16le').toString('utf16le');
}

function plainName(charset: string): string {
  return charset.replace(/:\d{4}$|[^0-9a-z]/g, '');
}

let loaded: typeof iconvLite | undefined;

/** Loaded on first use: UTF-8 does not need it. */
function iconv(): typeof iconvLite {
  return (loaded ??= createRequire(import.meta.url)('iconv-lite') as typeof iconvLite);
}
