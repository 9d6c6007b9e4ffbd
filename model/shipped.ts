// The weights that come with the package. Released ones never change, and are never removed.
import { existsSync } from 'node:fs';
import { packageFile } from '../io/package-files.js';
import { INT8_SCALE, MODEL } from '../pipeline/default-model.js';
import { TOKEN_CHARACTERS } from '../pipeline/text.js';

export const DEFAULT_MODEL = MODEL;
const MODELS = ['tokun-16x4-v1-ea678c30', DEFAULT_MODEL];

const nameOf = (id: string): string => id.slice(0, id.lastIndexOf('-'));

/** What it takes to read their embeddings, without loading them. */
export const SHIPPED_MODELS = MODELS.map((model) => ({
  model,
  tokenCharacters: TOKEN_CHARACTERS,
  int8Scale: INT8_SCALE,
}));

/** The file of shipped weights, given their id or their name. Anything else is a path, as is a file that exists. */
export function weightsPath(given: string): string {
  const id = MODELS.find((id) => given === id || (given === nameOf(id) && !existsSync(given)));
  return id ? packageFile(`weights/${nameOf(id)}.safetensors`) : given;
}

export const SHIPPED_WEIGHTS = weightsPath(DEFAULT_MODEL);
