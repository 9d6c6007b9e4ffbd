// The encoder and the decoder as an LLM sees them: over whole sequences, with the embeddings that users see.
import * as tf from '@tensorflow/tfjs-core';
import { input, layers, LayersModel } from '@tensorflow/tfjs-layers';
import { z } from 'zod';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';
import { validate } from '../io/validate.js';
import { BlockMaker, chain } from './blocks.js';
import { BYTE_VALUES, tokenBytes, tokenCharacters } from './config.js';
import { Divide } from './layers/divide.js';
import { Standardize } from './layers/standardize.js';
import { TokunEmbedding } from './layers/tokun-embedding.js';
import { loadWeights } from './weights-file.js';
import { modelId } from './weights.js';

/** The options of `loadModels`. */
export interface ModelOptions {
  /** The path of a .safetensors or .keras file. Default: the shipped weights. */
  weights?: string;
  /** Default: false. Training either model changes what embeddings mean. */
  trainable?: boolean;
  /** Leaves out the decoder's softmax or sigmoid, as a loss needs. Default: false. */
  logits?: boolean;
}

/** What `loadModels` gives. */
export interface Models {
  /** Bytes `[batch, tokens * 64]` to embeddings `[batch, tokens, 256]`: those of `Tokun.embed`. */
  encoder: LayersModel;
  /** Embeddings to probabilities `[batch, tokens * 64, 256]`, or `[batch, tokens * 64, 8]` with a binary head. */
  decoder: LayersModel;
  /** The weights' id, as in `TokunInfo`. */
  model: string;
  /** The characters in one token: 16 with the shipped weights. */
  tokenCharacters: number;
}

const modelOptions = z.strictObject({
  weights: z.string().optional(),
  trainable: z.boolean().default(false),
  logits: z.boolean().default(false),
});

/** tfjs saves its layers' `trainable` but not a model's, and does not pass a model's on to its layers. */
class FreezableModel extends LayersModel {
  override get trainable(): boolean {
    return super.trainable;
  }

  override set trainable(trainable: boolean) {
    super.trainable = trainable;
    for (const layer of this.layers) layer.trainable = trainable;
  }
}

/**
 * Builds the encoder and the decoder as differentiable models, on the current tfjs backend. The caller disposes
 * of them.
 *
 * @example
 * await useBackend();
 * const { encoder, decoder } = await loadModels();
 * const embeddings = encoder.apply(tf.tensor(tokenize('hi').bytes, [1, 64], 'int32')); // [1, 1, 256]
 * const probabilities = decoder.apply(embeddings); // [1, 64, 256]
 */
export async function loadModels(options: ModelOptions = {}): Promise<Models> {
  const { weights: path, trainable, logits } = validate(modelOptions, options, 'options');
  if (Object.keys(tf.engine().registryFactory).length === 0) {
    throw new TokunError('engine_unavailable', 'tfjs has no backend. Call `await useBackend()` first.');
  }
  const weights = await loadWeights(path);
  await tf.ready();
  const { config } = weights;
  const blocks = new BlockMaker(config);
  const statistics = ['output.mean', 'output.scale'];

  const encoder = new FreezableModel(
    chain(input({ shape: [null], dtype: 'int32' }), [
      new Divide({ inputAxis: 1, outputAxis: 2, factor: tokenBytes(config), insert: true }), // [batch, tokens, 64]
      blocks.store(new TokunEmbedding({ inputDim: BYTE_VALUES, outputDim: DIM }), 'encoder.embedding'),
      new Divide({ inputAxis: 2, outputAxis: 1, factor: tokenBytes(config) }), // [batch, bytes, 256]
      ...blocks.encoder(),
      blocks.store(new Standardize(), ...statistics),
    ]),
  );
  const activation = config.head === 'binary' ? 'sigmoid' : 'softmax';
  const decoder = new FreezableModel(
    chain(input({ shape: [null, DIM] }), [
      blocks.store(new Standardize({ inverse: true }), ...statistics),
      ...blocks.decoder(),
      ...(logits ? [] : [layers.activation({ activation })]),
    ]),
  );
  blocks.write(weights.tensors);
  encoder.trainable = decoder.trainable = trainable;
  return { encoder, decoder, model: modelId(weights), tokenCharacters: tokenCharacters(config) };
}
