// Looks at some of a file's documents, for the size of their output and for signs that they are misread.
import { isUtf8 } from 'node:buffer';
import { measureText } from '../../pipeline/text.js';
import { TextSigns, type Findings } from '../signs/file-signs.js';
import { indexRowBytes } from '../store/shard-index.js';
import { Problem, type Content } from './document.js';
import { lookUp } from './formats/fields.js';
import type { Frame, Syntax } from './formats/frames.js';
import { askedFields, selectionOf, type Reading, type SurveyRules } from './input.js';

/** The step between samples is this share of what has been read, so a short file is read whole. */
const STEP_SHARE = 1 / 256;
const MAX_STEP_BYTES = 2 ** 20;
/** How far every record is parsed, in search of a field that those before it lack. */
const SEARCH_BYTES = 2 ** 26;

/** What some input turns into. */
export interface Output {
  tokens: number;
  /** Of the index, the ids and the kept fields. */
  extraBytes: number;
}

export class Sample {
  readonly signs: TextSigns;
  private readonly absent: Set<string>;
  private names: string[] | undefined;
  private readonly output: Output = { tokens: 0, extraBytes: 0 };
  /** In bytes: all that was offered, how much `output` stands for, and how much has passed since a sample. */
  private seen = 0;
  private covered = 0;
  private passed = 0;

  constructor(
    reading: Reading,
    private readonly rules: SurveyRules,
  ) {
    this.signs = new TextSigns(selectionOf(reading, rules));
    this.absent = new Set(askedFields(reading, rules));
  }

  /** Takes every long record, and short ones at even steps, each of which then stands for its step. */
  offer(frames: Frame[], syntax: Syntax): void {
    for (const frame of frames) {
      if ('problem' in frame || frame.bytes.length === 0) continue;
      const { length } = frame.bytes;
      const step = Math.min(this.seen * STEP_SHARE, MAX_STEP_BYTES);
      this.seen += length;
      if (length < step) this.passed += length;
      const isTaken = length >= step || this.passed >= step;
      const isSearched = this.absent.size > 0 && this.seen < SEARCH_BYTES;
      if (isTaken && length < step) this.passed -= step;
      if (!(isTaken || isSearched) || !isUtf8(frame.bytes)) continue;
      try {
        const content = syntax.parse(frame.bytes, frame.last);
        if (isTaken) this.add(content, length, Math.max(step / length, 1));
        else if (content) this.noteFields(content);
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
      }
    }
  }

  /** `size` is in any unit. A blank has no content. */
  add(content: Content | undefined, size: number, weight = 1): void {
    this.covered += size * weight;
    if (!content) return;
    const { text, id = '', kept = '' } = content;
    const { tokenCharacters, align, keep } = this.rules;
    for (const part of typeof text === 'string' ? [text] : text) {
      this.output.tokens += weight * measureText(part, tokenCharacters, align).tokens;
    }
    this.output.extraBytes += weight * (indexRowBytes(keep !== undefined) + Buffer.byteLength(id + kept) + 1);
    this.noteFields(content);
    this.signs.add(content);
  }

  /** For `size` of input like that since the last `restart`. With no sample, it is taken for ASCII text. */
  outputOf(size: number): Output {
    if (this.covered === 0) return { tokens: Math.ceil(size / this.rules.tokenCharacters), extraBytes: 0 };
    const scaled = (amount: number): number => Math.ceil((amount * size) / this.covered);
    return { tokens: scaled(this.output.tokens), extraBytes: scaled(this.output.extraBytes) };
  }

  restart(): void {
    this.covered = this.output.tokens = this.output.extraBytes = 0;
  }

  /** `names` are the file's fields, if its header or schema gives them. */
  findings(names = this.names): Findings {
    const absent = this.names && [...this.absent];
    return { signs: this.signs.found(), absent, names: names?.slice(0, 31) ?? [] };
  }

  private noteFields({ record = {} }: Content): void {
    this.names ??= Object.keys(record);
    for (const field of this.absent) if (lookUp(record, field) !== undefined) this.absent.delete(field);
  }
}
