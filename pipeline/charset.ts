// Bytes to text, strictly: a byte that does not belong to the charset is an error, never U+FFFD.
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type iconvLite from 'iconv-lite';
import { bytesOf } from './dtypes.js';
import { TokunError } from './errors.js';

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

/**
 * Decodes `bytes` as `charset`: by default UTF-8, or what a byte-order mark announces. A leading U+FEFF
 * is kept as text, unless it is what gave the byte order. `subject` names the bytes in errors.
 */
export function decodeText(bytes: Uint8Array, subject: string, charset?: string): string {
  const name = charset?.toLowerCase().replace(/^utf[-_]?(8|16|32)[-_]?/, 'utf-$1');
  const marked = markedCharset(bytes);
  if (name === undefined && marked) return decodeAs(marked, bytes, subject).slice(1);
  if (name === 'utf-16' || name === 'utf-32') {
    const littleEndian = bytes[0] === 0xff && bytes[1] === 0xfe;
    return decodeAs(name + (littleEndian ? 'le' : 'be'), bytes, subject).replace(/^\ufeff/, '');
  }
  return decodeAs(name ?? 'utf-8', bytes, subject);
}

function decodeAs(charset: string, bytes: Uint8Array, subject: string): string {
  const buffer = bytesOf(bytes);
  if (charset === 'utf-8') {
    if (isUtf8(buffer)) return buffer.toString('utf8');
    throw invalid(subject, charset);
  }

  const iconv = createRequire(import.meta.url)('iconv-lite') as typeof iconvLite;
  // iconv-lite also knows transfer encodings and internal codecs, which are not charsets.
  const plainName = charset.replace(/:\d{4}$|[^0-9a-z]/g, '');
  if (!iconv.encodingExists(charset) || /^(base64|hex|binary|cesu8|utf7.*|unicode11utf7)$/.test(plainName)) {
    throw new TokunError(
      'unsupported_charset',
      `${subject} names an unknown charset. Use utf-8, utf-16, utf-32 or a code page such as windows-1252.`,
    );
  }
  const text = iconv.decode(buffer, charset, { stripBOM: false });
  // Only a Unicode charset can spell U+FFFD; in any other it marks a bad byte.
  const valid = /^(utf|ucs|gb18030)/.test(plainName)
    ? iconv.encode(text, charset).equals(buffer)
    : !text.includes('\ufffd');
  if (!valid) throw invalid(subject, charset);
  return text;
}

function invalid(subject: string, charset: string): TokunError {
  return new TokunError(
    'invalid_text_encoding',
    `${subject} is not valid ${charset.toUpperCase()}. Convert it to UTF-8.`,
  );
}
