import * as tf from '@tensorflow/tfjs-core';
import type { Shape } from '@tensorflow/tfjs-layers';
import { CheckedLayer, type LayerArgs } from './checked-layer.js';

/** The settings of a `RotaryPositionalEmbedding`. Negative axes count from the end. */
export interface RotaryPositionalEmbeddingArgs extends LayerArgs {
  /** Default: 1. */
  sequenceAxis?: number;
  /** Default: -1. */
  featureAxis?: number;
  /** Default: 10,000. */
  maxWavelength?: number;
  /** Positions are divided by it. Default: 1. */
  scalingFactor?: number;
}

/**
 * Rotates feature `i` of the first half with feature `i` of the second, by an angle that grows with the
 * position. The call option `offset` is the position of the first row.
 *
 * @example
 * const rotary = new RotaryPositionalEmbedding();
 * rotary.apply(prompt); // [1, 5, 256], at positions 0 to 4
 * rotary.apply(token, { offset: 5 }); // [1, 1, 256]
 */
export class RotaryPositionalEmbedding extends CheckedLayer {
  static readonly className = 'RotaryPositionalEmbedding';
  private readonly sequenceAxis: number;
  private readonly featureAxis: number;
  private readonly maxWavelength: number;
  private readonly scalingFactor: number;

  constructor(args: RotaryPositionalEmbeddingArgs = {}) {
    super(args);
    this.sequenceAxis = args.sequenceAxis ?? 1;
    this.featureAxis = args.featureAxis ?? -1;
    this.maxWavelength = this.positive('maxWavelength', args.maxWavelength ?? 10_000);
    this.scalingFactor = this.positive('scalingFactor', args.scalingFactor ?? 1);
  }

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    const shape = this.onlyShape(inputShape);
    this.axesOf(shape);
    return shape;
  }

  override call(inputs: tf.Tensor | tf.Tensor[], { offset = 0 }: { offset?: number } = {}): tf.Tensor {
    const x = this.onlyInput(inputs);
    const [sequence, feature] = this.axesOf(x.shape);
    this.wholeNumber('offset', offset, 0);
    return tf.tidy(() => {
      const [cos, sin] = this.waves(x.shape, sequence, feature, offset);
      const [a, b] = tf.split(x, 2, feature);
      const halves = [tf.sub(tf.mul(a, cos), tf.mul(b, sin)), tf.add(tf.mul(b, cos), tf.mul(a, sin))];
      return tf.concat(halves, feature);
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    const { sequenceAxis, featureAxis, maxWavelength, scalingFactor } = this;
    return { ...super.getConfig(), sequenceAxis, featureAxis, maxWavelength, scalingFactor };
  }

  /** The angles' cosines and sines, shaped to broadcast. Angles are doubles, so far positions stay exact. */
  private waves(shape: number[], sequence: number, feature: number, offset: number): tf.Tensor[] {
    const positions = shape[sequence];
    const pairs = shape[feature] / 2;
    const [positionStride, pairStride] = sequence < feature ? [pairs, 1] : [1, positions];
    const angles = new Float64Array(positions * pairs);
    for (let pair = 0; pair < pairs; pair++) {
      const frequency = this.maxWavelength ** (-pair / pairs) / this.scalingFactor;
      for (let at = 0; at < positions; at++) {
        angles[at * positionStride + pair * pairStride] = (offset + at) * frequency;
      }
    }
    const broadcast = shape.map(() => 1);
    broadcast[feature] = pairs;
    broadcast[sequence] = positions;
    return [Math.cos, Math.sin].map((wave) => tf.tensor(new Float32Array(angles.map(wave)), broadcast));
  }

  private axesOf(shape: Shape): [number, number] {
    const axes = this.resolveAxes([this.sequenceAxis, this.featureAxis], shape);
    if ((shape[axes[1]] ?? 0) % 2 === 0) return axes;
    throw this.shapeError(`a shape with an even size on axis ${this.featureAxis}`, shape);
  }

  private positive(name: string, value: number): number {
    if (Number.isFinite(value) && value > 0) return value;
    throw this.error(`${name} ${value} is not a positive number`);
  }
}

tf.serialization.registerClass(RotaryPositionalEmbedding);
