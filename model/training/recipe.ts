import { z } from 'zod';
import { evenTokens, mixedTokens } from './samples.js';

export const trainOptions = z.object({
  variant: z.enum(['16x4', '4x16', '4x4x4', '4x4', '4']).default('16x4').describe('the group sizes'),
  init: z
    .enum(['codes', 'random'])
    .optional()
    .describe('the starting weights; by default codes for 16x4, else random'),
  seed: z.int().default(1).describe('seeds the weights, the samples and the noise'),
  steps: z
    .int()
    .min(0)
    .optional()
    .describe('steps of gradient descent; by default 1500 after codes, 12000 from random'),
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
