import type * as tf from '@tensorflow/tfjs-core';
import {
  initializers,
  layers,
  SymbolicTensor,
  type LayerVariable,
  type Shape,
} from '@tensorflow/tfjs-layers';
import { TokunError } from '../../pipeline/errors.js';

export type LayerArgs = NonNullable<ConstructorParameters<typeof layers.Layer>[0]>;
type Apply = layers.Layer['apply'];
type Initializer = ReturnType<typeof initializers.zeros>;

/** A layer whose errors name it, and what it expected. In a shape, null is a size not known until the call. */
export abstract class CheckedLayer extends layers.Layer {
  override apply(inputs: Parameters<Apply>[0], options: Parameters<Apply>[1] = {}): ReturnType<Apply> {
    // A tfjs model forgets the options that its layers were connected with.
    const [option] = Object.keys(options ?? {});
    if (option !== undefined && [inputs].flat()[0] instanceof SymbolicTensor) {
      throw this.error(`${option} can be given only in a call on tensors, not while building a model`);
    }
    return super.apply(inputs, options);
  }

  protected error(problem: string): TokunError {
    return new TokunError('invalid_input', `${this.getClassName()} layer "${this.name}": ${problem}.`);
  }

  protected shapeError(expected: string, actual: Shape, reason?: string): TokunError {
    return this.error(`expected ${expected}, but got ${showShape(actual)}${reason ? `: ${reason}` : ''}`);
  }

  protected expectShape(subject: string, expected: Shape, actual: Shape): void {
    const fits = (size: number | null, i: number): boolean =>
      size === null || actual[i] === null || size === actual[i];
    if (expected.length === actual.length && expected.every(fits)) return;
    throw this.shapeError(`${subject} of shape ${showShape(expected)}`, actual);
  }

  /** For a layer that works on the last axis, after any others. */
  protected expectFeatures(features: number, actual: Shape): void {
    this.expectShape('an input', [...actual.slice(0, -1).map(() => null), features], actual);
  }

  protected wholeNumber(name: string, value: number, least = 1): number {
    if (Number.isInteger(value) && value >= least) return value;
    throw this.error(`${name} ${value} is not a whole number of at least ${least}`);
  }

  /** Resolves two different axes of `shape`, plus `added` new ones. Negative axes count from the end. */
  protected resolveAxes(axes: [number, number], shape: Shape, added = 0): [number, number] {
    const rank = shape.length + added;
    const expected = `a shape with two axes ${axes.join(' and ')}`;
    const [first, second] = axes.map((axis) => {
      if (Number.isInteger(axis) && axis >= -rank && axis < rank) return (axis + rank) % rank;
      throw this.shapeError(expected, shape, `axis ${axis} is out of range for rank ${rank}`);
    });
    if (first === second) throw this.shapeError(expected, shape, `they are the same at rank ${rank}`);
    return [first, second];
  }

  protected onlyInput(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    return this.only([inputs].flat());
  }

  protected onlyShape(inputShape: Shape | Shape[]): Shape {
    return this.only(listShapes(inputShape));
  }

  /** tfjs would leave a frozen layer's variable trainable, and `optimizer.minimize` would then change it. */
  protected addVariable(name: string, shape: number[], initializer: Initializer): LayerVariable {
    const variable = this.addWeight(name, shape, 'float32', initializer);
    variable.trainable = this.trainable;
    return variable;
  }

  /** Glorot-uniform. tfjs's own would take a kernel of 3 axes for a convolution's. */
  protected addKernel(name: string, shape: number[], inputs: number, outputs: number): LayerVariable {
    const limit = Math.sqrt(6 / (inputs + outputs));
    return this.addVariable(name, shape, initializers.randomUniform({ minval: -limit, maxval: limit }));
  }

  private only<T>(inputs: T[]): T {
    if (inputs.length !== 1) throw this.error(`expected 1 input, but got ${inputs.length}`);
    return inputs[0];
  }
}

export function listShapes(inputShape: Shape | Shape[]): Shape[] {
  return (Array.isArray(inputShape[0]) ? inputShape : [inputShape]) as Shape[];
}

function showShape(shape: Shape): string {
  return `[${shape.map((size) => size ?? '*').join(', ')}]`;
}
