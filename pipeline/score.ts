import type { Align } from './align.js';
import { CHARACTER_BYTES, tokenLength } from './text.js';

/** The shares, from 0 to 1, of bytes, characters and tokens that came back wholly right. */
export interface Accuracy {
  byte: number;
  character: number;
  token: number;
}

/** Counts what a decoder got wrong. Unlike the group accuracies, it scores a text's unfinished last token. */
export class Score {
  readonly total = { byte: 0, character: 0, token: 0 };
  readonly wrong = { byte: 0, character: 0, token: 0 };

  constructor(
    private readonly tokenCharacters: number,
    private readonly align: Align = 'fixed',
  ) {}

  /** Compares the first `length` characters of two runs of tokens. The rest is padding. */
  update(expected: Uint8Array, decoded: Uint8Array, length = expected.length / CHARACTER_BYTES): this {
    for (let first = 0, left = length; left > 0; first += this.tokenCharacters) {
      const end = first + Math.min(tokenLength(expected, first, this.tokenCharacters, this.align), left);
      left -= end - first;
      const before = this.wrong.character;
      for (let at = first * CHARACTER_BYTES; at < end * CHARACTER_BYTES; at += CHARACTER_BYTES) {
        let wrongBytes = 0;
        for (let i = at; i < at + CHARACTER_BYTES; i++) if (expected[i] !== decoded[i]) wrongBytes++;
        this.wrong.byte += wrongBytes;
        if (wrongBytes > 0) this.wrong.character++;
      }
      if (this.wrong.character > before) this.wrong.token++;
      this.total.token++;
    }
    this.total.character += length;
    this.total.byte += length * CHARACTER_BYTES;
    return this;
  }

  add(other: Score): this {
    for (const unit of ['byte', 'character', 'token'] as const) {
      this.total[unit] += other.total[unit];
      this.wrong[unit] += other.wrong[unit];
    }
    return this;
  }

  get lossless(): boolean {
    return this.wrong.byte === 0;
  }

  /** With nothing scored, nothing is wrong: 1. */
  get accuracy(): Accuracy {
    const share = (unit: keyof Accuracy): number =>
      this.total[unit] === 0 ? 1 : (this.total[unit] - this.wrong[unit]) / this.total[unit];
    return { byte: share('byte'), character: share('character'), token: share('token') };
  }
}

export interface RoundTripItem {
  index: number;
  /** What the decoder returned. */
  text: string;
  lossless: boolean;
  accuracy: Accuracy;
}

export interface RoundTripReport {
  model: string;
  /** Present if the tokens were cut at words. */
  align?: 'words';
  lossless: boolean;
  /** Over all the texts' bytes together. */
  accuracy: Accuracy;
  data: RoundTripItem[];
}
