/** All that a generator remembers, as JSON can hold it. */
export interface RandomState {
  words: number[];
  spare: number | null;
}

/** Seeded pseudo-random numbers (sfc32). A seed gives the same numbers in every release. */
export class Random {
  private readonly state = new Uint32Array(4);
  private spare = NaN;

  /** `seed` is any safe integer. */
  constructor(seed: number) {
    this.state.set([0, seed, Math.floor(seed / 2 ** 32), 1]);
    for (let i = 0; i < 16; i++) this.uniform();
  }

  /** A generator that carries on where the saved one was. */
  static restore({ words, spare }: RandomState): Random {
    const random = new Random(0);
    random.state.set(words);
    random.spare = spare ?? NaN;
    return random;
  }

  save(): RandomState {
    return { words: [...this.state], spare: Number.isNaN(this.spare) ? null : this.spare };
  }

  /** From 0 up to, but not including, 1. */
  uniform(): number {
    const state = this.state;
    const result = (state[0] + state[1] + state[3]++) >>> 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return result / 2 ** 32;
  }

  /** A whole number from 0 to `count - 1`. */
  below(count: number): number {
    return Math.floor(this.uniform() * count);
  }

  /** Standard normal, by the polar method, which yields two at a time. */
  normal(): number {
    const spare = this.spare;
    this.spare = NaN;
    if (!Number.isNaN(spare)) return spare;
    for (;;) {
      const x = 2 * this.uniform() - 1;
      const y = 2 * this.uniform() - 1;
      const square = x * x + y * y;
      if (square >= 1 || square === 0) continue;
      const factor = Math.sqrt((-2 * Math.log(square)) / square);
      this.spare = y * factor;
      return x * factor;
    }
  }

  /** Adds Gaussian noise in place, and returns `values`. */
  addNoise<T extends Float32Array | Float64Array>(values: T, deviation: number): T {
    if (deviation > 0) for (let i = 0; i < values.length; i++) values[i] += deviation * this.normal();
    return values;
  }

  /** The numbers from 0 to `count - 1`, shuffled. */
  permutation(count: number): Uint32Array {
    const order = new Uint32Array(count);
    for (let i = 0; i < count; i++) {
      const other = this.below(i + 1);
      order[i] = order[other];
      order[other] = i;
    }
    return order;
  }
}
