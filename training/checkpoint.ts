// All that a run needs to carry on as if it had never stopped, in one safetensors file.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { reasonOf, TokunError } from '../pipeline/errors.js';
import type { RandomState } from '../model/random.js';
import { readWholeFile, writeWholeFile } from '../io/files.js';
import {
  loadFloats,
  parseSafetensors,
  serializeSafetensors,
  storeFloats,
  type Safetensors,
} from '../io/safetensors.js';
import type { Weights } from '../model/weights.js';
import type { AdamState } from './adam.js';
import { measurementSchema, type Measurement } from './history.js';

const FORMAT = 'tokun-checkpoint/1';
const MOMENT = 'adam.';

/** Whatever decides a run's result, each under the name that a user knows it by. */
export type RunSettings = Record<string, string | number | undefined>;

export interface Checkpoint {
  tensors: Weights['tensors'];
  optimizer: AdamState;
  random: RandomState;
  history: Measurement[];
}

const runSchema = z.object({
  settings: z.record(z.string(), z.union([z.string(), z.number()])),
  step: z.int(),
  random: z.object({ words: z.array(z.int()), spare: z.number().nullable() }),
  history: z.array(measurementSchema),
});

export async function saveCheckpoint(
  path: string,
  settings: RunSettings,
  { tensors, optimizer: { step, moments }, random, history }: Checkpoint,
): Promise<void> {
  const arrays = [...Object.entries(tensors), ...moments.map((values, i) => [MOMENT + i, values] as const)];
  const stored = new Map(arrays.map(([name, values]) => [name, storeFloats(values, [values.length])]));
  const run = JSON.stringify({ settings, step, random, history });
  const metadata = { format: FORMAT, run, sha256: digest(run, stored) };
  await writeWholeFile(path, [serializeSafetensors({ metadata, tensors: stored })]);
}

/** Nothing if there is no file. Refuses one that is damaged, or that a run with other settings left. */
export async function loadCheckpoint(path: string, settings: RunSettings): Promise<Checkpoint | undefined> {
  if (!existsSync(path)) return undefined;
  const file = await readWholeFile(path);
  try {
    return fromSafetensors(parseSafetensors(file), settings);
  } catch (error) {
    throw new TokunError(
      'file_error',
      `The checkpoint ${JSON.stringify(path)} ${reasonOf(error)}. To start afresh, delete it or name another with --checkpoint.`,
    );
  }
}

/** Removes it, and the unfinished copies that a kill during `saveCheckpoint` leaves. */
export async function removeCheckpoint(path: string): Promise<void> {
  const folder = dirname(path);
  for (const name of await readdir(folder)) {
    if (name.replace(/\.[\da-f-]{36}\.partial$/, '') === basename(path)) await rm(join(folder, name));
  }
}

function fromSafetensors({ metadata, tensors: stored }: Safetensors, wanted: RunSettings): Checkpoint {
  if (metadata.format !== FORMAT) throw new Error(`lacks format "${FORMAT}" in its metadata`);
  if (metadata.sha256 !== digest(metadata.run, stored)) throw new Error('is damaged: its checksum is wrong');
  const { settings, step, random, history } = runSchema.parse(JSON.parse(metadata.run));
  const differences = Object.keys({ ...wanted, ...settings })
    .filter((key) => settings[key] !== wanted[key])
    .map((key) => `${key} was ${settings[key] ?? 'not given'}, and is now ${wanted[key] ?? 'not given'}`);
  if (differences.length > 0) throw new Error(`is of another run: ${differences.join('; ')}`);

  const tensors: Weights['tensors'] = {};
  const moments: Float32Array[] = [];
  for (const [name, tensor] of stored) {
    if (name.startsWith(MOMENT)) moments.push(loadFloats(tensor));
    else tensors[name] = loadFloats(tensor);
  }
  return { tensors, optimizer: { step, moments }, random, history };
}

function digest(run: string, tensors: Safetensors['tensors']): string {
  const hash = createHash('sha256').update(run);
  for (const [name, { bytes }] of tensors) hash.update(name).update(bytes);
  return hash.digest('hex');
}
