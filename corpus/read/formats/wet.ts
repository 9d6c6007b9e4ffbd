// Common Crawl's WET: WARC records (ISO 28500) that each hold the text of a page.
import { Problem, readPlain, textOf } from '../document.js';
import { lookUp } from './fields.js';
import { isSpace, type FindEnd, type Syntax } from './frames.js';
import { contentOf, type Selection } from './record.js';

const BLANK_LINE = '\r\n\r\n';
const MAX_HEADER_BYTES = 1 << 16;
const VERSION = /^WARC\/\d\.\d+\r?\n/;
const LENGTH = /^content-length:[ \t]*(\d+)/im;
const BOOKKEEPING = /^(warcinfo|metadata|request|revisit)$/;
export const RAW_WARC =
  'starts raw pages of a WARC file, not their text: use its WET file, or extract the text';

/** Whether a file starts as WARC does. */
export function isWarc(head: Buffer): boolean {
  return VERSION.test(head.toString('latin1', 0, 16));
}

/** A record's fields are its headers, and `text`. */
export function wetSyntax(given: Selection): Syntax {
  const selection = { ...given, idField: given.idField ?? 'WARC-Target-URI', literalStrings: true };
  return {
    scanner: recordScanner,
    parse(frame) {
      const start = frame.findIndex((byte) => !isSpace(byte));
      if (start < 0) return undefined;
      const body = frame.indexOf(BLANK_LINE, start) + BLANK_LINE.length;
      const header = frame.toString('utf8', start, body);
      const end = body + Number(LENGTH.exec(header)?.[1]);
      if (!VERSION.test(header) || Number.isNaN(end)) throw new Problem('does not start a WARC record');
      if (end > frame.length) throw new Problem('is where the WET data is cut off');
      if (!BLANK_LINE.startsWith(frame.toString('latin1', end))) {
        throw new Problem('starts a WARC record whose Content-Length is wrong');
      }

      const headers = Array.from(header.matchAll(/^([\w-]+):(.*)$/gm), ([, name, value]) => [
        name,
        value.trim(),
      ]);
      const record = { ...Object.fromEntries(headers), text: textOf(frame.subarray(body, end)) } as Record<
        string,
        unknown
      >;
      const type = String(lookUp(record, 'WARC-Type'));
      if (BOOKKEEPING.test(type)) return undefined;
      if (type !== 'conversion') throw new Problem(RAW_WARC);
      return contentOf(record, selection, readPlain);
    },
  };
}

/** A record is its headers, a blank line, as many bytes as they say, and two line ends. A page may hold anything. */
function recordScanner(): FindEnd {
  let header = '';
  /** Bytes to the record's end, once its headers have been read. */
  let left: number | undefined;
  return (block, from) => {
    let at = from;
    while (left === undefined && at < block.length) {
      const end = block.indexOf('\n', at) + 1 || block.length;
      header = (header + block.toString('latin1', at, end)).trimStart().slice(-MAX_HEADER_BYTES);
      at = end;
      if (header.endsWith(BLANK_LINE)) left = Number(LENGTH.exec(header)?.[1] ?? 0) + BLANK_LINE.length;
    }
    if (left === undefined) return -1;
    const end = at + left;
    left = end > block.length ? end - block.length : undefined;
    header = '';
    return left === undefined ? end : -1;
  };
}
