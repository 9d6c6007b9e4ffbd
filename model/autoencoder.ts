// The network, as plain tfjs layers. Training runs it, and every engine is held to its numbers.
// Shapes in comments are those of 16x4.
import * as tf from '@tensorflow/tfjs-core';
import { input, layers, model, type LayersModel, type SymbolicTensor } from '@tensorflow/tfjs-layers';
import { DIM } from '../pipeline/embeddings.js';
import { headOutputs, tokenBytes, type ModelConfig } from './config.js';
import { ByteEmbedding } from './layers/byte-embedding.js';
import { Divide } from './layers/divide.js';
import { LayerNorm } from './layers/layer-norm.js';
import { Merge } from './layers/merge.js';
import type { Weights } from './weights.js';

export class Autoencoder {
  readonly config: ModelConfig;
  /** Bytes `[tokens, 64]` to raw embeddings `[tokens, 256]`, before `output.mean` and `output.scale`. */
  readonly encoder: LayersModel;
  /** Raw embeddings to logits `[tokens, 64, 256]`, or `[tokens, 64, 8]` with a binary head. */
  readonly decoder: LayersModel;

  private readonly output: Weights['tensors'];
  /** The layers that have weights, each with its tensors' names. */
  private readonly stored = new Map<layers.Layer, string[]>();

  constructor({ config, tensors }: Weights) {
    this.config = config;
    this.output = { 'output.mean': tensors['output.mean'], 'output.scale': tensors['output.scale'] };

    this.encoder = chain(input({ shape: [tokenBytes(config)], dtype: 'int32' }), [
      this.store(new ByteEmbedding(), 'encoder.embedding'), // [tokens, 64, 256]
      ...config.groups.flatMap((group, i) => [
        this.norm(`encoder.${i}.norm`),
        new Divide({ inputAxis: 1, outputAxis: 2, factor: group }), // [tokens, 4, 4096], [tokens, 1, 1024]
        this.dense(`encoder.${i}.dense`, DIM, 'gelu'), // [tokens, 4, 256], [tokens, 1, 256]
      ]),
      new Merge({ leftAxis: 1, rightAxis: 2 }), // [tokens, 256]
    ]);

    this.decoder = chain(input({ shape: [DIM] }), [
      new Divide({ inputAxis: 2, outputAxis: 1, factor: 1, insert: true }), // [tokens, 1, 256]
      ...config.groups.toReversed().flatMap((group, i) => [
        this.dense(`decoder.${i}.dense`, group * DIM, 'gelu'), // [tokens, 1, 1024], [tokens, 4, 4096]
        new Divide({ inputAxis: 2, outputAxis: 1, factor: group }), // [tokens, 4, 256], [tokens, 64, 256]
        this.norm(`decoder.${i}.norm`),
      ]),
      this.dense('decoder.head', headOutputs(config), 'linear'),
    ]);

    tf.tidy(() => {
      for (const [layer, names] of this.stored) {
        layer.weights.forEach((weight, i) =>
          weight.write(tf.tensor(tensors[names[i]], weight.shape as number[])),
        );
      }
    });
  }

  /** Bytes to the embeddings that users see. */
  encode(bytes: tf.Tensor): tf.Tensor {
    const { 'output.mean': mean, 'output.scale': scale } = this.output;
    return tf.tidy(() => tf.div(tf.sub(this.encoder.apply(bytes) as tf.Tensor, mean), scale));
  }

  /** Those embeddings to logits. */
  decode(embeddings: tf.Tensor): tf.Tensor {
    const { 'output.mean': mean, 'output.scale': scale } = this.output;
    return tf.tidy(() => this.decoder.apply(tf.add(tf.mul(embeddings, scale), mean)) as tf.Tensor);
  }

  get variables(): tf.Variable[] {
    return [...this.stored.keys()].flatMap((layer) =>
      layer.weights.map((weight) => weight.read() as tf.Variable),
    );
  }

  /** A copy of the current weights. */
  async toWeights(): Promise<Weights> {
    const tensors = { ...this.output };
    for (const [layer, names] of this.stored) {
      for (const [i, weight] of layer.getWeights().entries()) {
        tensors[names[i]] = Float32Array.from(await weight.data());
      }
    }
    return { config: this.config, tensors };
  }

  dispose(): void {
    this.encoder.dispose();
    this.decoder.dispose();
  }

  private norm(name: string): layers.Layer {
    return this.store(new LayerNorm(), `${name}.gamma`, `${name}.beta`);
  }

  private dense(name: string, units: number, activation: 'gelu' | 'linear'): layers.Layer {
    const layer = layers.dense({ units, activation, kernelInitializer: 'zeros' });
    return this.store(layer, `${name}.kernel`, `${name}.bias`);
  }

  private store(layer: layers.Layer, ...names: string[]): layers.Layer {
    this.stored.set(layer, names);
    return layer;
  }
}

function chain(inputs: SymbolicTensor, steps: layers.Layer[]): LayersModel {
  return model({ inputs, outputs: steps.reduce((x, layer) => layer.apply(x) as SymbolicTensor, inputs) });
}
