// Opens an engine by name, or chooses one.
import { reasonOf, TokunError } from '../pipeline/errors.js';
import { foldOf } from '../model/fold/fold-of.js';
import type { Weights } from '../model/weights.js';
import { ENGINE_NAMES, type Engine, type EngineName, type EngineOptions } from './engine.js';
import { noteFallback } from './fallback-notice.js';
import { hasNvidiaDriver, mayHaveGpu } from './gpu-drivers.js';
import { NativeEngine } from './native/native-engine.js';
import { encodingRate, selfTest } from './self-test.js';
import { WasmEngine } from './wasm/wasm-engine.js';
import { WorkerEngine } from './worker/worker-engine.js';

/** What the released option `backend` takes: an engine's name, or `auto`. Elsewhere a backend is tfjs's. */
export const BACKENDS = ['auto', ...ENGINE_NAMES] as const;
export type Backend = (typeof BACKENDS)[number];

export interface SkippedEngine {
  backend: EngineName;
  reason: string;
}

export type EngineStatus =
  | { backend: EngineName; available: true; device: string; gpu: boolean }
  | { backend: EngineName; available: false; reason: string };

const GPU_ENGINES = ['tensorflow', 'webgpu'] as const;
/** So the seconds that a GPU engine takes to start are spared, and a busy moment cannot sway the choice. */
const FOLD_WINS =
  "the native engine runs these weights folded, and makes an embedding in less time than a GPU's worker takes to pass one back. `npm run start:gpu` serves on the GPU all the same";

/** Why each engine was passed over. */
type Reasons = Map<EngineName, string>;

/**
 * An engine asked for by name runs or fails. `auto` takes the one that encodes fastest with these weights or,
 * if a GPU is required, the first that has one. `skipped` says why it passed over the others.
 */
export async function openEngine(
  choice: Backend,
  weights: Weights,
  options: EngineOptions = {},
): Promise<{ engine: Engine; skipped: SkippedEngine[] }> {
  const reasons: Reasons = new Map();
  const engine = await openChoice(choice, weights, options, reasons);

  const skipped = ENGINE_NAMES.filter((name) => reasons.has(name)).map((name) => ({
    backend: name,
    reason: reasons.get(name)!,
  }));
  if (!engine) {
    const sentences = skipped.map(
      ({ backend, reason }) => `The ${backend} engine is unavailable: ${reason}.`,
    );
    throw new TokunError('engine_unavailable', sentences.join(' '));
  }
  if (engine.name === 'wasm' && reasons.has('native')) noteFallback(reasons.get('native')!);
  return { engine, skipped };
}

/** Opens an engine for the length of `use`. */
export async function withEngine<T>(
  choice: Backend,
  weights: Weights,
  options: EngineOptions,
  use: (engine: Engine) => Promise<T>,
): Promise<T> {
  const { engine } = await openEngine(choice, weights, options);
  try {
    return await use(engine);
  } finally {
    await engine.dispose();
  }
}

/** Tries every engine. */
export async function tryEngines(weights: Weights, options: EngineOptions = {}): Promise<EngineStatus[]> {
  const statuses: EngineStatus[] = [];
  for (const name of ENGINE_NAMES) {
    try {
      const engine = await openTested(name, weights, options);
      statuses.push({
        backend: name,
        available: true,
        device: engine.device.description,
        gpu: engine.device.gpu,
      });
      await engine.dispose();
    } catch (error) {
      statuses.push({ backend: name, available: false, reason: reasonOf(error) });
    }
  }
  return statuses;
}

function openChoice(
  choice: Backend,
  weights: Weights,
  options: EngineOptions,
  reasons: Reasons,
): Promise<Engine | undefined> {
  if (choice !== 'auto') return openFirst([choice], weights, options, reasons);
  if (options.requireGpu) {
    return openFirst(ENGINE_NAMES, weights, { ...options, requireKernels: true }, reasons);
  }
  return openFastest(weights, options, reasons);
}

/** Races the better CPU engine against each GPU engine. Without a sign of a GPU, nothing is timed. */
async function openFastest(
  weights: Weights,
  options: EngineOptions,
  reasons: Reasons,
): Promise<Engine | undefined> {
  let best = await openFirst(['native', 'wasm'], weights, options, reasons);
  let bestRate: number | undefined;
  for (const name of GPU_ENGINES) {
    let rival: Engine | undefined;
    try {
      checkDriver(name);
      if (best?.name === 'native' && foldOf(weights)) throw new Error(FOLD_WINS);
      rival = await openTested(name, weights, { ...options, requireGpu: true, requireKernels: true });
      // An engine that cannot be timed loses to any that can.
      bestRate ??= best ? await encodingRate(best, weights).catch(() => 0) : 0;
      const rivalRate = await encodingRate(rival, weights);
      const slower = Math.min(rivalRate, bestRate);
      if (rivalRate > bestRate) {
        const beaten = best;
        best = rival;
        bestRate = rivalRate;
        rival = beaten;
      }
      const winner = `the ${best?.name} engine ${count(bestRate)}`;
      if (rival) {
        reasons.set(
          rival.name,
          `it encodes ${count(slower)} tokens a second with these weights, and ${winner}`,
        );
      }
    } catch (error) {
      reasons.set(name, reasonOf(error));
    }
    await rival?.dispose();
  }
  return best;
}

async function openFirst(
  names: readonly EngineName[],
  weights: Weights,
  options: EngineOptions,
  reasons: Reasons,
): Promise<Engine | undefined> {
  for (const name of names) {
    try {
      return await openTested(name, weights, options);
    } catch (error) {
      reasons.set(name, reasonOf(error));
    }
  }
  return undefined;
}

async function openTested(name: EngineName, weights: Weights, options: EngineOptions): Promise<Engine> {
  if (options.requireGpu) {
    if (name === 'native' || name === 'wasm') throw new Error('it runs on the CPU, and a GPU is required');
    if (name === 'tensorflow') checkDriver(name);
  }
  const engine = await openUntested(name, weights, options);
  try {
    await selfTest(engine, weights);
    return engine;
  } catch (error) {
    await engine.dispose();
    throw error;
  }
}

async function openUntested(name: EngineName, weights: Weights, options: EngineOptions): Promise<Engine> {
  if (name === 'native') return new NativeEngine(weights, options);
  if (name === 'wasm') return new WasmEngine(weights, options);
  return WorkerEngine.open(name, weights, options);
}

function checkDriver(name: (typeof GPU_ENGINES)[number]): void {
  if (name === 'tensorflow' && !hasNvidiaDriver()) {
    throw new Error('it found no GPU: there is no NVIDIA driver');
  }
  if (!mayHaveGpu()) throw new Error('it found no GPU: there is no device file for one');
}

function count(rate: number): string {
  return rate.toLocaleString('en', { maximumSignificantDigits: 3 });
}
