// Plain text. A line of nothing but spaces and tabs is blank.
import { mapText, textOf } from './document.js';
import { CR, isSpace, LF, pastLineEnd, withoutLineEnd, type FindEnd, type Syntax } from './frames.js';

export const SPLITS = ['line', 'paragraph', 'file'] as const;

export const findLineEnd: FindEnd = (block, from) => {
  for (let at = from; at < block.length; at++) {
    if (block[at] === LF || block[at] === CR) return pastLineEnd(block, at);
  }
  return -1;
};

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

export const TEXT_SYNTAXES: Record<(typeof SPLITS)[number], Syntax> = {
  line: {
    scanner: () => findLineEnd,
    parse: (bytes) => (bytes.every(isSpace) ? undefined : { text: textOf(withoutLineEnd(bytes)) }),
  },
  paragraph: {
    scanner: paragraphScanner,
    parse(bytes) {
      const lastWord = bytes.findLastIndex((byte) => !isSpace(byte));
      if (lastWord < 0) return undefined;
      const end = findLineEnd(bytes, lastWord);
      const lines = textOf(end < 0 ? bytes : withoutLineEnd(bytes.subarray(0, end)));
      return { text: mapText(lines, (part) => part.replace(/\r\n?/g, '\n')) };
    },
  },
  file: {
    scanner: () => () => -1,
    parse: (bytes) => ({ text: textOf(bytes) }),
  },
};
