import { reasonOf, TokunError } from '../../pipeline/errors.js';
import { Random } from '../../pipeline/random.js';
import { configSchema } from '../config.js';
import { withEngine } from '../engines/open-engine.js';
import { startBackend } from '../engines/tfjs/backends.js';
import type { Weights } from '../weights.js';
import { calibrate } from './calibrate.js';
import { CODES_VARIANT, codesInit } from './codes-init.js';
import { fit } from './fit.js';
import { randomInit } from './random-init.js';
import { RECIPES, type TrainOptions } from './recipe.js';

export interface TrainReporter {
  onStage(stage: string): void;
  onStep(step: number, steps: number, loss: number): void;
}

const CALIBRATION_TOKENS = 65_536;

/** Initialises, fits and calibrates a model. The result is not yet checked. */
export async function train(name: string, options: TrainOptions, report: TrainReporter): Promise<Weights> {
  const { variant, batchTokens, init = variant === CODES_VARIANT ? 'codes' : 'random' } = options;
  if (init === 'codes' && variant !== CODES_VARIANT) {
    throw new TokunError(
      'invalid_setting',
      `--init codes exists only for ${CODES_VARIANT}. Use --init random.`,
    );
  }
  const {
    steps = RECIPES[init].steps,
    learningRate = RECIPES[init].learningRate,
    noise = RECIPES[init].noise,
  } = options;
  const device = steps > 0 && (await startTrainingBackend(options.backend, report));
  const config = configSchema.parse({ groups: variant.split('x').map(Number), name });
  const random = new Random(options.seed);

  report.onStage(`Making the ${init} initialisation`);
  let weights = init === 'codes' ? codesInit(config, random) : randomInit(config, random);
  if (device) {
    report.onStage(`Training on ${device}`);
    weights = await fit(weights, random, {
      steps,
      batchTokens,
      draw: RECIPES[init].draw,
      learningRate,
      noise,
      onStep: (step, loss) => report.onStep(step, steps, loss),
    });
  }
  report.onStage('Calibrating');
  return withEngine('auto', weights, {}, (engine) => calibrate(weights, engine, random, CALIBRATION_TOKENS));
}

async function startTrainingBackend(
  backend: TrainOptions['backend'],
  report: TrainReporter,
): Promise<string> {
  const name = backend === 'auto' ? 'tensorflow' : backend;
  try {
    return (await startBackend(name)).description;
  } catch (error) {
    const problem = `The ${name} backend is unavailable: ${reasonOf(error)}.`;
    if (backend !== 'auto') throw new TokunError('engine_unavailable', problem);
    report.onStage(`${problem} Using the slower wasm backend.`);
    return startTrainingBackend('wasm', report);
  }
}
