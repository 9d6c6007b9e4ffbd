import { reasonOf } from '../pipeline/errors.js';
import { Random } from '../model/random.js';
import { flagOf } from '../io/validate.js';
import { configSchema, tokenCharacters } from '../model/config.js';
import { withEngine } from '../engines/open-engine.js';
import { useBackend } from '../engines/tfjs/use-backend.js';
import type { Weights } from '../model/weights.js';
import { calibrate } from './calibrate.js';
import { loadCheckpoint, saveCheckpoint, type RunSettings } from './checkpoint.js';
import { codesInit } from './codes-init.js';
import { makeDataset } from './dataset.js';
import { fit } from './fit.js';
import { plainForward } from './forward.js';
import type { Measurement } from './history.js';
import { randomInit } from './random-init.js';
import { recipeOf, type Recipe, type TrainOptions } from './recipe.js';

export interface TrainingJob {
  /** The model's name. */
  name: string;
  /** What to learn from, in place of random Unicode. */
  texts: string[];
  /** The file that the run resumes from if it exists, and keeps up to date. */
  checkpoint: string;
}

export interface TrainReporter {
  onStage(stage: string): void;
  /** A resumed run counts only the steps that were left. */
  onStep(step: number, steps: number, loss: number): void;
  /** All measurements so far: on resuming, and after each checkpoint. */
  onHistory(history: Measurement[]): Promise<void>;
}

const CALIBRATION_TOKENS = 65_536;

/** Initialises or resumes a model, fits it and calibrates it. The result is not yet checked. */
export async function train(
  job: TrainingJob,
  options: TrainOptions,
  report: TrainReporter,
): Promise<Weights> {
  const recipe = recipeOf(options, job.texts.length > 0);
  const { variant, head, init, steps } = recipe;
  const config = configSchema.parse({ groups: variant.split('x').map(Number), head, name: job.name });
  const { draw, validation, textHash } = makeDataset(recipe, tokenCharacters(config), job.texts);
  const settings = { ...asFlags(recipe), "the text's hash": textHash };
  const saved = await loadCheckpoint(job.checkpoint, settings);
  const done = saved?.optimizer.step ?? 0;
  const device = steps > done && (await startTrainingBackend(options.backend, report));
  const random = saved ? Random.restore(saved.random) : new Random(recipe.seed);
  const history = saved?.history ?? [];

  report.onStage(saved ? `Resuming after step ${done} of ${steps}` : `Making the ${init} initialisation`);
  if (saved) await report.onHistory(history);
  const initialize = init === 'codes' ? codesInit : randomInit;
  let weights = saved ? { config, tensors: saved.tensors } : initialize(config, random);
  if (device) {
    report.onStage(`Training on ${device}`);
    weights = await fit(weights, random, {
      ...recipe,
      draw,
      forward: init === 'codes' ? plainForward : undefined,
      resume: saved?.optimizer,
      validation: {
        bytes: validation,
        every: options.checkpointEvery,
        async onMeasured(measurement, { tensors }, optimizer) {
          history.push(measurement);
          await saveCheckpoint(job.checkpoint, settings, {
            tensors,
            optimizer,
            random: random.save(),
            history,
          });
          await report.onHistory(history);
        },
      },
      onStep: (step, loss) => report.onStep(step - done, steps - done, loss),
    });
  }
  if (init === 'codes' && steps === 0) return weights; // constructed with a mean of 0 and a variance of 1
  report.onStage('Calibrating');
  return withEngine('auto', weights, {}, (engine) => calibrate(weights, engine, random, CALIBRATION_TOKENS));
}

function asFlags(recipe: Recipe): RunSettings {
  return Object.fromEntries(Object.entries(recipe).map(([key, value]) => [flagOf(key), value]));
}

async function startTrainingBackend(
  backend: TrainOptions['backend'],
  report: TrainReporter,
): Promise<string> {
  if (backend !== 'auto') return (await useBackend(backend)).device;
  return startTrainingBackend('tensorflow', report).catch((error: unknown) => {
    report.onStage(`${reasonOf(error)} Using tfjs's slower WebAssembly backend.`);
    return startTrainingBackend('wasm', report);
  });
}
