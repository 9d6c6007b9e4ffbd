import * as tf from '@tensorflow/tfjs-core';
import { initializers, layers, type LayerVariable, type Shape } from '@tensorflow/tfjs-layers';
import { layerNorm } from './ops.js';

/** Normalises the last axis. tfjs's own layer tiles gamma and beta, so its gradient costs two ops for each row. */
export class LayerNorm extends layers.Layer {
  static readonly className = 'LayerNorm';
  private gamma!: LayerVariable;
  private beta!: LayerVariable;

  override build(inputShape: Shape | Shape[]): void {
    const features = (inputShape as Shape).slice(-1);
    this.gamma = this.addWeight('gamma', features, 'float32', initializers.ones());
    this.beta = this.addWeight('beta', features, 'float32', initializers.zeros());
    this.built = true;
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    return layerNorm(Array.isArray(inputs) ? inputs[0] : inputs, this.gamma.read(), this.beta.read());
  }
}

tf.serialization.registerClass(LayerNorm);
