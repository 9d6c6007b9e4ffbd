// Where tokens end. A place is the room for one character, counted from a text's first token, padding included.
import { checkChoice, checkOptions } from './arguments.js';
import { SEPARATORS } from './separators.js';

export const ALIGNMENTS = ['fixed', 'words'] as const;
/** `fixed` cuts every 16 characters. `words` also cuts after each separator, and pads that token with U+0000. */
export type Align = (typeof ALIGNMENTS)[number];

export interface AlignOptions {
  /** Default: `fixed`. */
  align?: Align;
}

/** The `align` of options that hold nothing else. `texts.map(tokenize)` passes an index, which is no option. */
export function alignOf(options: AlignOptions | undefined): Align {
  if (options === undefined || typeof options === 'number') return 'fixed';
  checkOptions(options, ['align']);
  return checkChoice(options.align, 'align', ALIGNMENTS);
}

/** 1 for each UTF-16 unit that is a separator. */
export const ENDS_TOKEN = new Uint8Array(0x10000);
for (const separator of SEPARATORS) ENDS_TOKEN[separator.charCodeAt(0)] = 1;

export function isSeparator(codePoint: number): boolean {
  return codePoint < ENDS_TOKEN.length && ENDS_TOKEN[codePoint] === 1;
}

/** The field that results carry. They carry none for `fixed`, so that they stay as programs know them. */
export function alignField(align: Align | undefined): { align?: 'words' } {
  return align === 'words' ? { align } : {};
}

/** Takes characters from `start` on while they fit in `room` places. Gives the UTF-16 index and the place reached. */
export function fitText(
  text: string,
  room: number,
  tokenCharacters: number,
  align: Align,
  start = 0,
): { units: number; places: number } {
  const words = align === 'words';
  let units = start;
  let places = 0;
  while (units < text.length) {
    const codePoint = text.codePointAt(units)!;
    const next =
      words && isSeparator(codePoint) ? places + tokenCharacters - (places % tokenCharacters) : places + 1;
    if (next > room) break;
    places = next;
    units += codePoint > 0xffff ? 2 : 1;
  }
  return { units, places };
}
