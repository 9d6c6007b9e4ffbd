// Hand out a call's inputs and outputs from the front, a batch at a time.
import type { Align } from '../pipeline/align.js';
import type { Quantized } from '../pipeline/dtypes.js';
import { endOfTokens } from '../pipeline/text.js';

export interface Cursor<Part> {
  /** The parts that make up the next `tokens` tokens. */
  take(tokens: number): Part[];
}

/** Typed arrays with `width` values for each token. */
export class ArrayCursor<Values extends Uint8Array | Quantized> implements Cursor<Values> {
  /** Last first. */
  private readonly left: Values[];

  constructor(
    arrays: readonly Values[],
    private readonly width: number,
  ) {
    this.left = arrays.toReversed();
  }

  take(tokens: number): Values[] {
    const taken: Values[] = [];
    let wanted = tokens * this.width;
    while (wanted > 0) {
      let next = this.left.pop()!;
      if (next.length > wanted) {
        this.left.push(next.subarray(wanted) as Values);
        next = next.subarray(0, wanted) as Values;
      }
      taken.push(next);
      wanted -= next.length;
    }
    return taken;
  }
}

/** Texts, and what has been counted of them. */
export interface CountedTexts {
  texts: readonly string[];
  align: Align;
  /** Each text's code points, and its tokens. */
  lengths: number[];
  counts: number[];
  tokens: number;
}

export class TextCursor implements Cursor<string> {
  private next = 0;
  /** What is left of the text before `next`. */
  private rest = '';
  private restTokens = 0;

  constructor(
    private readonly counted: CountedTexts,
    private readonly tokenCharacters: number,
  ) {}

  take(tokens: number): string[] {
    const { texts, counts, align } = this.counted;
    const taken: string[] = [];
    let wanted = tokens;
    while (wanted > 0) {
      if (this.restTokens === 0) {
        this.rest = texts[this.next];
        this.restTokens = counts[this.next];
        this.next++;
      }
      const count = Math.min(wanted, this.restTokens);
      const whole = count === this.restTokens;
      const end = whole ? this.rest.length : endOfTokens(this.rest, count, this.tokenCharacters, align);
      taken.push(this.rest.slice(0, end));
      this.rest = this.rest.slice(end);
      this.restTokens -= count;
      wanted -= count;
    }
    return taken;
  }
}
