import * as tf from '@tensorflow/tfjs-core';
import { initializers, layers, type LayerVariable, type Shape } from '@tensorflow/tfjs-layers';
import { DIM } from '../../pipeline/embeddings.js';
import { BYTE_VALUES } from '../config.js';

/** Looks up a row for each byte. Written as a one-hot product, whose gradient is far faster than a gather's. */
export class ByteEmbedding extends layers.Layer {
  static readonly className = 'ByteEmbedding';
  private table!: LayerVariable;

  override build(): void {
    this.table = this.addWeight('table', [BYTE_VALUES, DIM], 'float32', initializers.zeros());
    this.built = true;
  }

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    return [...(inputShape as Shape), DIM];
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const bytes = Array.isArray(inputs) ? inputs[0] : inputs;
    return tf.tidy(() => {
      const oneHot = tf.cast(tf.oneHot(tf.reshape(bytes, [-1]), BYTE_VALUES), 'float32');
      return tf.reshape(tf.matMul(oneHot, this.table.read()), [...bytes.shape, DIM]);
    });
  }
}

tf.serialization.registerClass(ByteEmbedding);
