// Plain text. A line of nothing but spaces and tabs is blank.
import { mapText, textOf, type Text } from '../document.js';
import { CR, isSpace, LF, pastLineEnd, withoutLineEnd, type FindEnd, type Syntax } from './frames.js';

export const SPLITS = ['line', 'paragraph', 'file'] as const;

/** Ends a frame at each line's end. */
export function lineScanner(): FindEnd {
  // Most files lack one of the two, which is then looked for once in a block and not once in a line.
  let last: Buffer | undefined;
  let feed = 0;
  let carriage = 0;
  const next = (block: Buffer, byte: number, from: number): number => {
    const at = block.indexOf(byte, from);
    return at < 0 ? Infinity : at;
  };
  return (block, from) => {
    if (block !== last) feed = carriage = -1;
    last = block;
    if (feed < from) feed = next(block, LF, from);
    if (carriage < from) carriage = next(block, CR, from);
    const end = Math.min(feed, carriage);
    return end === Infinity ? -1 : pastLineEnd(block, end);
  };
}

/** A paragraph's frame takes in the blank line that ends it. */
function paragraphScanner(): FindEnd {
  let blank = true;
  return (block, from) => {
    for (let at = from; at < block.length; at++) {
      if (!isSpace(block[at])) blank = false;
      else if (block[at] === LF || block[at] === CR) {
        at = pastLineEnd(block, at) - 1;
        if (blank) return at + 1;
        blank = true;
      }
    }
    return -1;
  };
}

/** Whole lines, joined with LF. */
function joinedLines(bytes: Buffer): Text {
  return mapText(textOf(withoutLineEnd(bytes)), (part) => part.replace(/\r\n?/g, '\n'));
}

/** Documents between lines that are `delimiter`, with nothing after it but spaces. A frame takes in that line. */
export function delimitedSyntax(delimiter: string): Syntax {
  const marker = Buffer.from(delimiter);
  return {
    scanner() {
      /** How much of the marker this line has matched, or -1 if it is another line. */
      let matched = 0;
      return (block, from) => {
        for (let at = from; at < block.length; at++) {
          const byte = block[at];
          if (byte === LF || byte === CR) {
            const isMarker = matched === marker.length;
            matched = 0;
            if (isMarker) return pastLineEnd(block, at);
          } else if (matched >= 0 && byte === marker[matched]) matched++;
          else if (matched < marker.length || !isSpace(byte)) matched = -1;
        }
        return -1;
      };
    },
    parse(bytes) {
      const at = bytes.lastIndexOf(marker);
      const startsLine = at === 0 || bytes[at - 1] === LF || bytes[at - 1] === CR;
      const isEnded = startsLine && bytes.subarray(at + marker.length).every(isSpace);
      const lines = isEnded ? bytes.subarray(0, at) : bytes;
      return lines.every(isSpace) ? undefined : { text: joinedLines(lines) };
    },
  };
}

export const TEXT_SYNTAXES: Record<(typeof SPLITS)[number], Syntax> = {
  line: {
    scanner: lineScanner,
    oneLineEach: true,
    parse: (bytes) => (bytes.every(isSpace) ? undefined : { text: textOf(withoutLineEnd(bytes)) }),
  },
  paragraph: {
    scanner: paragraphScanner,
    parse(bytes) {
      const lastWord = bytes.findLastIndex((byte) => !isSpace(byte));
      if (lastWord < 0) return undefined;
      const end = lineScanner()(bytes, lastWord);
      return { text: joinedLines(bytes.subarray(0, end < 0 ? undefined : end)) };
    },
  },
  file: {
    scanner: () => () => -1,
    parse: (bytes) => ({ text: textOf(bytes) }),
  },
};
