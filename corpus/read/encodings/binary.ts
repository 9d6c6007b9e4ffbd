// Tells binary data from text. Nearly any bytes decode as UTF-16 or as a code page, so that proves nothing.
import { isUtf8 } from 'node:buffer';

const SAMPLE_BYTES = 1 << 16;
/** All but those of layout, of terminals and of DOS's end of file. */
const CONTROLS = /[^\P{Cc}\t-\r\x1a\x1b\x80-\x9f]/gu; // eslint-disable-line no-control-regex

/** `encoding` is what the bytes would be read as, if anything. It is `sure` if a mark or the user named it. */
export function looksBinary(head: Buffer, encoding: string | undefined, sure: boolean): boolean {
  const sample = head.subarray(0, SAMPLE_BYTES);
  const wide = /^utf-(16|32)([lb]e)$/.exec(encoding ?? '');
  const text = wide
    ? decodeLoosely(sample, Number(wide[1]) / 8, wide[2] === 'le')
    : sample.toString('latin1');
  const count = (pattern: RegExp): number => text.match(pattern)?.length ?? 0;
  const controls = count(CONTROLS);
  if (text.length >= 32 && controls > 0.3 * text.length) return true;
  if (!wide) return controls >= 2 && controls > 0.01 * text.length && !isUtf8(withoutLastCharacter(sample));
  const invalid = count(/\p{Surrogate}/gu);
  if (invalid >= 3 && invalid > 0.005 * text.length) return true;
  return (
    !sure && (controls + count(/[\p{Cn}\p{Co}\x80-\x9f]/gu) > 1 + 0.02 * text.length || mixesScripts(text))
  );
}

/** A sample may end inside a character. */
export function withoutLastCharacter(sample: Buffer): Buffer {
  const lead = sample.subarray(-3).findLastIndex((byte) => byte >= 0xc0);
  return lead < 0 ? sample : sample.subarray(0, Math.max(sample.length - 3, 0) + lead);
}

/** What is not a character becomes half of a surrogate pair. */
function decodeLoosely(bytes: Buffer, width: number, little: boolean): string {
  let text = '';
  for (let at = 0; at + width <= bytes.length; at += width) {
    const unit = little ? bytes.readUIntLE(at, width) : bytes.readUIntBE(at, width);
    text += unit > 0x10ffff ? '\udc00' : String.fromCodePoint(unit);
  }
  return text;
}

/** In writing, a letter's neighbour is nearly always of its own script. In a list of numbers, it seldom is. */
function mixesScripts(text: string): boolean {
  const scriptOf = (point: number): number => {
    if (point < 0x370 || point >> 8 === 0x1e) return 0; // Latin
    if (point >> 8 === 0x1f) return 3; // Greek
    if (point >= 0x1200 && point < 0x1680) return 0x12; // two large syllabaries
    return point >= 0x2e80 ? 0x2e : point >> 8; // East Asian
  };
  let pairs = 0;
  let changes = 0;
  for (const [word] of text.matchAll(/\p{L}{2,}/gu)) {
    const scripts = Array.from(word, (letter) => scriptOf(letter.codePointAt(0)!));
    pairs += scripts.length - 1;
    changes += scripts.filter((script, i) => i > 0 && script !== scripts[i - 1]).length;
  }
  return changes >= 8 && changes > 0.2 * pairs;
}
