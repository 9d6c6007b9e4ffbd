import { z } from 'zod';
import { TokunError } from '../pipeline/errors.js';
import { PLANES } from '../pipeline/text.js';
import { CODES_VARIANT } from './codes-init.js';
import { evenTokens, mixedTokens } from './evaluation/samples.js';

export const trainOptions = z.object({
  variant: z.enum(['16x4', '4x16', '4x4x4', '4x4', '4']).default('16x4').describe('the group sizes'),
  head: z
    .enum(['categorical', 'binary'])
    .default('categorical')
    .describe('what the decoder gives for a byte: 256 scores, or 8 bits'),
  init: z
    .enum(['codes', 'random'])
    .optional()
    .describe('the starting weights; by default codes for a categorical 16x4, else random'),
  planes: z
    .int()
    .min(1)
    .max(PLANES)
    .optional()
    .describe(
      'draws random characters from the first n planes; by default all 17, or none if files are given',
    ),
  seed: z.int().default(1).describe('seeds the weights, the samples and the noise'),
  steps: z
    .int()
    .min(0)
    .optional()
    .describe(
      'steps of gradient descent; by default 12000 from random, and after codes 0, or 1500 given files or planes',
    ),
  batchTokens: z.int().min(2).max(65_536).default(128).describe('tokens in a step'),
  learningRate: z
    .number()
    .positive()
    .optional()
    .describe("Adam's peak rate; by default 3e-6 after codes, 1e-3 from random"),
  noise: z
    .number()
    .min(0)
    .optional()
    .describe('the most noise on an embedding; by default 0.4 after codes, 0 from random'),
  checkpointEvery: z.int().min(1).default(100).describe('steps between validations, each with a checkpoint'),
  backend: z
    .enum(['auto', 'tensorflow', 'wasm'])
    .default('auto')
    .describe('the tfjs backend; auto prefers tensorflow'),
});

export type TrainOptions = z.output<typeof trainOptions>;

export const RECIPES = {
  // Constructed weights are lossless already, and a high rate undoes that.
  codes: { steps: 1500, learningRate: 3e-6, noise: 0.4, draw: evenTokens },
  random: { steps: 12_000, learningRate: 1e-3, noise: 0, draw: mixedTokens },
};

/** The options that decide what is learnt, with their defaults filled in. */
export type Recipe = Required<Omit<TrainOptions, 'planes' | 'checkpointEvery' | 'backend'>> &
  Pick<TrainOptions, 'planes'>;

export function recipeOf(options: TrainOptions, hasTexts = false): Recipe {
  const { variant, head, planes, seed, batchTokens } = options;
  const constructible = variant === CODES_VARIANT && head === 'categorical';
  const { init = constructible ? 'codes' : 'random' } = options;
  if (init === 'codes' && !constructible) {
    throw new TokunError(
      'invalid_setting',
      `--init codes exists only for ${CODES_VARIANT} with the categorical head. Use --init random.`,
    );
  }
  // Any step undoes the proof, so none is taken unless there is something to adapt to.
  const finished = init === 'codes' && !hasTexts && planes === undefined;
  const {
    steps = finished ? 0 : RECIPES[init].steps,
    learningRate = RECIPES[init].learningRate,
    noise = RECIPES[init].noise,
  } = options;
  return { variant, head, init, planes, seed, steps, batchTokens, learningRate, noise };
}
