import * as tf from '@tensorflow/tfjs-core';
import { initializers, type LayerVariable, type Shape } from '@tensorflow/tfjs-layers';
import { DIM } from '../../pipeline/embeddings.js';
import { CheckedLayer, type LayerArgs } from './checked-layer.js';

/** `(raw - mean) / scale`, or its inverse. The two are statistics, so they are saved but never trained. */
export class Standardize extends CheckedLayer {
  static readonly className = 'Standardize';
  private readonly inverse: boolean;
  private mean!: LayerVariable;
  private scale!: LayerVariable;

  constructor(args: LayerArgs & { inverse?: boolean } = {}) {
    super(args);
    this.inverse = args.inverse ?? false;
  }

  override build(): void {
    this.mean = this.addWeight('mean', [DIM], 'float32', initializers.zeros(), undefined, false);
    this.scale = this.addWeight('scale', [1], 'float32', initializers.ones(), undefined, false);
    this.built = true;
  }

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    const shape = this.onlyShape(inputShape);
    this.expectShape('embeddings', [null, null, DIM], shape);
    return shape;
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const x = this.onlyInput(inputs);
    this.computeOutputShape(x.shape);
    const mean = this.mean.read();
    const scale = this.scale.read();
    return tf.tidy(() => (this.inverse ? tf.add(tf.mul(x, scale), mean) : tf.div(tf.sub(x, mean), scale)));
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), inverse: this.inverse };
  }
}

tf.serialization.registerClass(Standardize);
