import { fieldError, TokunError } from './errors.js';

type Values = ArrayLike<number>;

/** The share of groups whose members are all right, over every `update` since the last `reset`. */
abstract class GroupAccuracy {
  private right = 0;
  private total = 0;

  protected constructor(
    private readonly group: number,
    /** Values that make up one member. */
    protected readonly depth: number,
  ) {
    for (const [name, value] of Object.entries({ group, depth })) {
      if (!Number.isInteger(value) || value < 1) {
        throw fieldError('invalid_input', name, 'must be a whole number of at least 1.');
      }
    }
  }

  /** Scores flat, row-major values that make up whole groups. */
  update(expected: Values, predicted: Values): this {
    const size = this.group * this.depth;
    if (expected.length !== predicted.length) {
      throw fieldError(
        'invalid_input',
        'predicted',
        `has ${predicted.length} values, but expected has ${expected.length}.`,
      );
    }
    if (expected.length % size !== 0) {
      throw new TokunError(
        'invalid_input',
        `${expected.length} values do not make whole groups of ${this.group} members of ${this.depth}.`,
      );
    }
    for (let start = 0; start < expected.length; start += size) {
      let at = start;
      while (at < start + size && this.matches(expected, predicted, at)) at += this.depth;
      if (at === start + size) this.right++;
      this.total++;
    }
    return this;
  }

  /** From 0 to 1. With nothing scored, nothing is wrong: 1. */
  result(): number {
    return this.total === 0 ? 1 : this.right / this.total;
  }

  reset(): void {
    this.right = this.total = 0;
  }

  protected abstract matches(expected: Values, predicted: Values, at: number): boolean;
}

/** Each member is `depth` scores or a one-hot row, and stands for the index of its largest. */
export class CategoricalGroupAccuracy extends GroupAccuracy {
  constructor({ group = 4, depth = 256 }: { group?: number; depth?: number } = {}) {
    super(group, depth);
  }

  protected matches(expected: Values, predicted: Values, at: number): boolean {
    return this.argmax(expected, at) === this.argmax(predicted, at);
  }

  private argmax(values: Values, at: number): number {
    let best = at;
    for (let i = at + 1; i < at + this.depth; i++) if (values[i] > values[best]) best = i;
    return best;
  }
}

/** Each member is `depth` bits. A bit is 1 when its value is strictly above `threshold`. */
export class BinaryGroupAccuracy extends GroupAccuracy {
  private readonly threshold: number;

  constructor(options: { group?: number; depth?: number; threshold?: number } = {}) {
    super(options.group ?? 4, options.depth ?? 8);
    this.threshold = options.threshold ?? 0.5;
  }

  protected matches(expected: Values, predicted: Values, at: number): boolean {
    for (let i = at; i < at + this.depth; i++) {
      if (expected[i] > this.threshold !== predicted[i] > this.threshold) return false;
    }
    return true;
  }
}

/** Each member is one value, which stands for `factor * value` rounded half to even. */
export class RawGroupAccuracy extends GroupAccuracy {
  private readonly factor: number;

  constructor({ group = 4, factor = 256 }: { group?: number; factor?: number } = {}) {
    super(group, 1);
    this.factor = factor;
  }

  protected matches(expected: Values, predicted: Values, at: number): boolean {
    return roundHalfToEven(this.factor * expected[at]) === roundHalfToEven(this.factor * predicted[at]);
  }
}

function roundHalfToEven(value: number): number {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}
