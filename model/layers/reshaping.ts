import { reshape, type Tensor } from '@tensorflow/tfjs-core';
import type { Shape } from '@tensorflow/tfjs-layers';
import { CheckedLayer } from './checked-layer.js';

/** A layer that only changes its input's shape. */
export abstract class Reshaping extends CheckedLayer {
  protected abstract reshaped(shape: Shape): Shape;

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    return this.reshaped(this.onlyShape(inputShape));
  }

  override call(inputs: Tensor | Tensor[]): Tensor {
    const input = this.onlyInput(inputs);
    return reshape(input, this.reshaped(input.shape) as number[]);
  }
}
