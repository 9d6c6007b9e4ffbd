import { reshape, type Tensor } from '@tensorflow/tfjs-core';
import { layers, type Shape } from '@tensorflow/tfjs-layers';
import { TokunError } from '../../pipeline/errors.js';

export type LayerArgs = NonNullable<ConstructorParameters<typeof layers.Layer>[0]>;

/** A layer that only changes its input's shape. In a shape, null is a size not known until the call. */
export abstract class Reshaping extends layers.Layer {
  protected abstract reshaped(shape: Shape): Shape;

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    return this.reshaped([...((Array.isArray(inputShape[0]) ? inputShape[0] : inputShape) as Shape)]);
  }

  override call(inputs: Tensor | Tensor[]): Tensor {
    const input = Array.isArray(inputs) ? inputs[0] : inputs;
    return reshape(input, this.computeOutputShape(input.shape) as number[]);
  }

  /** Resolves two different axes. Negative ones count from the end. */
  protected resolveAxes(axes: [number, number], rank: number): [number, number] {
    const [first, second] = axes.map((axis) => {
      if (Number.isInteger(axis) && axis >= -rank && axis < rank) return (axis + rank) % rank;
      throw this.error(`axis ${axis} is out of range for rank ${rank}`);
    });
    if (first === second) throw this.error(`axes ${axes.join(' and ')} are the same at rank ${rank}`);
    return [first, second];
  }

  protected error(problem: string): TokunError {
    return new TokunError('invalid_input', `${this.getClassName()} layer "${this.name}": ${problem}.`);
  }
}
