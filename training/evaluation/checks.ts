// Checks by example, for any weights. Only the proof in model/fold covers every token.
import { DTYPES } from '../../pipeline/dtypes.js';
import { Random } from '../../model/random.js';
import type { Accuracy, Score } from '../../pipeline/score.js';
import { CODE_POINTS, type Tokenized } from '../../pipeline/text.js';
import { tokenCharacters, type ModelConfig } from '../../model/config.js';
import type { Engine } from '../../engines/engine.js';
import { evaluate, type Channel, type Sample } from './evaluate.js';
import { EXTREME_TOKENS, extremeTokens } from './extremes.js';
import { characters, uniformTokens } from './samples.js';

const NOISE_LEVELS = [0.1, 0.2, 0.25, 0.3, 0.4];
const NOISE_FLOORS: Partial<Record<number, number>> = { 0.2: 0.999, 0.3: 0.95 };
const NOISE_TOKENS = 20_000;

export interface Check extends Channel {
  name: string;
  tokens: number;
  /** The least share of characters that must be right. Without it, the figure is only reported. */
  required?: number;
  samples(): Iterable<Sample>;
  /** A name for each sample, if each is to be scored on its own as well. */
  files?: string[];
}

export interface Figures {
  name: string;
  characters: number;
  wrong: number;
  accuracy: Accuracy;
}

export interface CheckResult extends Channel, Figures {
  required?: number;
  passed: boolean;
  files?: Figures[];
}

export interface Verdict {
  /** Every check ran and passed. */
  lossless: boolean;
  checks: CheckResult[];
}

/** Uniformly random tokens, the same each time. */
export function randomUnicode(config: ModelConfig): Sample {
  return { bytes: uniformTokens(NOISE_TOKENS, tokenCharacters(config), new Random(2)) };
}

/** The checks, cheapest first. It takes the engine to find the extreme tokens. */
export async function unicodeChecks(engine: Engine, config: ModelConfig): Promise<Check[]> {
  const width = tokenCharacters(config);
  const once = Math.ceil(CODE_POINTS / width);
  const allOnce = (codePointAt: (index: number) => number): Sample => ({
    bytes: characters(once * width, (index) => codePointAt(index % CODE_POINTS)),
    length: CODE_POINTS,
  });
  const shuffled = (): Sample[] => {
    const order = new Random(1).permutation(CODE_POINTS);
    return [allOnce((index) => order[index])];
  };
  const exact = { dtype: 'float32', noise: 0, required: 1 } as const;

  return [
    ...(await extremeTokens(engine, config)).flatMap(({ alphabet, bytes }) =>
      DTYPES.map((dtype) => ({
        ...exact,
        name: `extreme tokens, ${alphabet}`,
        dtype,
        tokens: EXTREME_TOKENS,
        samples: () => [{ bytes }],
      })),
    ),
    ...NOISE_LEVELS.map((noise) => ({
      ...exact,
      name: 'uniformly random',
      noise,
      required: NOISE_FLOORS[noise],
      tokens: NOISE_TOKENS,
      samples: () => [randomUnicode(config)],
    })),
    { ...exact, name: 'all code points, in order', tokens: once, samples: () => [allOnce((index) => index)] },
    { ...exact, name: 'all code points, shuffled', dtype: 'float16', tokens: once, samples: shuffled },
    { ...exact, name: 'all code points, shuffled', dtype: 'int8', tokens: once, samples: shuffled },
    {
      ...exact,
      name: `all code points, at all ${width} positions`,
      tokens: CODE_POINTS,
      samples() {
        // Each position runs through its own shuffle, so every token has fresh neighbours.
        const random = new Random(3);
        const orders = Array.from({ length: width }, () => random.permutation(CODE_POINTS));
        return tokenPerCodePoint(width, (token, position) => orders[position][token]);
      },
    },
    {
      ...exact,
      name: `all code points, repeated ${width} times`,
      tokens: CODE_POINTS,
      samples: () => tokenPerCodePoint(width, (token) => token),
    },
  ];
}

/** Given texts must come back exactly in every dtype. Their noise curve is only reported. */
export function textChecks(files: string[], texts: Tokenized[]): Check[] {
  const shared = {
    name: files.length === 1 ? files[0] : `${files.length} files`,
    tokens: texts.reduce((sum, { tokens }) => sum + tokens, 0),
    samples: () => texts,
    files,
  };
  return [
    ...DTYPES.map((dtype) => ({ ...shared, dtype, noise: 0, required: 1 })),
    ...NOISE_LEVELS.map((noise) => ({ ...shared, dtype: 'float32' as const, noise })),
  ];
}

function* tokenPerCodePoint(
  width: number,
  codePointAt: (token: number, position: number) => number,
): Iterable<Sample> {
  const run = 0x2000; // divides CODE_POINTS
  for (let first = 0; first < CODE_POINTS; first += run) {
    yield {
      bytes: characters(run * width, (index) =>
        codePointAt(first + Math.floor(index / width), index % width),
      ),
    };
  }
}

export interface CheckOptions {
  /** Stops at the first check that fails. */
  failFast?: boolean;
  onProgress?: (tokensDone: number, tokensInAll: number) => void;
}

export async function runChecks(
  engine: Engine,
  config: ModelConfig,
  checks: Check[],
  options: CheckOptions = {},
): Promise<Verdict> {
  const total = checks.reduce((sum, check) => sum + check.tokens, 0);
  let done = 0;
  const results: CheckResult[] = [];
  for (const check of checks) {
    const { name, dtype, noise, required } = check;
    const scores: Score[] = [];
    const score = await evaluate(engine, config, check.samples(), check, {
      onTokens: (tokens) => options.onProgress?.((done += tokens), total),
      onSample: (own) => scores.push(own),
    });
    const passed = score.accuracy.character >= (required ?? 0);
    const files = check.files?.map((file, i) => ({ name: file, ...figuresOf(scores[i]) }));
    results.push({ name, dtype, noise, required, ...figuresOf(score), passed, files });
    if (!passed && options.failFast) break;
  }
  return { lossless: results.every(({ passed }) => passed), checks: results };
}

function figuresOf({ total, wrong, accuracy }: Score): Omit<Figures, 'name'> {
  return { characters: total.character, wrong: wrong.character, accuracy };
}
