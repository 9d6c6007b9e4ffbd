// The config.json of the original's AutoEncoder. It is only ever read as data: nothing that it names is loaded.
import { z } from 'zod';
import { DIM } from '../../pipeline/embeddings.js';
import { BYTE_VALUES, configSchema, headOutputs, tokenBytes, type ModelConfig } from '../config.js';

const CLASS = { module: 'tokun.model', class_name: 'AutoEncoder', registered_name: 'models>AutoEncoder' };
/** What Keras adds to every model. Variables are float32 under a mixed `dtype` too. */
const KERAS_SETTINGS = ['name', 'trainable', 'dtype'];

const savedSchema = z.object({
  module: z.string().nullish(),
  class_name: z.string(),
  config: z.record(z.string(), z.unknown()),
});

export function laterTokun(evidence: string): Error {
  return new Error(
    `comes from a later, incompatible tokun: ${evidence}. Files of tokun 0.7.5 to 0.11.2 load`,
  );
}

export function toKerasConfig(config: ModelConfig): object {
  return {
    ...CLASS,
    config: { name: 'auto_encoder', trainable: true, ...settingsOf(config) },
    build_config: { input_shape: [1, tokenBytes(config)] },
  };
}

/** Throws an Error whose message completes the sentence "The file ...". */
export function fromKerasConfig(json: string): ModelConfig {
  const { module, class_name: className, config: settings } = parseSaved(json);
  if (module !== CLASS.module || className !== CLASS.class_name) {
    const found = `it holds the Keras model ${show(`${module ?? ''}.${className}`)}`;
    if (module?.startsWith('tokun.') && module !== CLASS.module) throw laterTokun(found);
    throw new Error(`is not tokun's ${CLASS.class_name}: ${found}`);
  }

  const { token_dim: groups, output: head } = settings;
  if (typeof groups === 'number') throw laterTokun('its token_dim is a number, not a list');
  const parsed = configSchema.safeParse({ groups, head });
  if (!parsed.success) {
    const { path, message } = parsed.error.issues[0];
    const name = path[0] === 'head' ? 'output' : 'token_dim';
    throw new Error(`has the unsupported ${name} ${show(settings[name])}: ${message}`);
  }

  // Earlier versions have encoding_dim and latent_dim, and no input_dim, output_dim or output.
  const supported = new Map(
    Object.entries({ ...settingsOf(parsed.data), encoding_dim: BYTE_VALUES, latent_dim: DIM }),
  );
  for (const [name, value] of Object.entries(settings)) {
    if (KERAS_SETTINGS.includes(name) || name === 'token_dim') continue;
    if (!supported.has(name)) throw laterTokun(`it has the setting ${show(name)}`);
    if (value !== supported.get(name)) {
      throw new Error(`has the unsupported ${name} ${show(value)}: it must be ${show(supported.get(name))}`);
    }
  }
  return parsed.data;
}

function settingsOf(config: ModelConfig): Record<string, unknown> {
  return {
    token_dim: config.groups,
    input_dim: BYTE_VALUES,
    output_dim: headOutputs(config),
    embedding_dim: DIM,
    sequence_axis: 1,
    feature_axis: -1,
    activation: 'gelu',
    output: config.head,
  };
}

function parseSaved(json: string): z.output<typeof savedSchema> {
  try {
    return savedSchema.parse(JSON.parse(json));
  } catch {
    throw new Error('has a config.json that does not describe a Keras model');
  }
}

function show(value: unknown): string {
  return JSON.stringify(value ?? null).slice(0, 80);
}
