import { serialization } from '@tensorflow/tfjs-core';
import type { Shape } from '@tensorflow/tfjs-layers';
import type { LayerArgs } from './checked-layer.js';
import { Reshaping } from './reshaping.js';

/** The settings of a `Divide`. Negative axes count from the end. */
export interface DivideArgs extends LayerArgs {
  /** The axis that is divided. */
  inputAxis: number;
  /** The axis that is multiplied. */
  outputAxis: number;
  factor: number;
  /** Creates the output axis. Both axes then refer to the new rank. */
  insert?: boolean;
}

/**
 * A row-major reshape that divides one axis by `factor` and multiplies another by it.
 *
 * @example
 * new Divide({ inputAxis: 1, outputAxis: 2, factor: 64, insert: true }).apply(bytes); // [2, 128] to [2, 2, 64]
 */
export class Divide extends Reshaping {
  static readonly className = 'Divide';
  private readonly inputAxis: number;
  private readonly outputAxis: number;
  private readonly factor: number;
  private readonly insert: boolean;

  constructor(args: DivideArgs) {
    super(args);
    this.inputAxis = args.inputAxis;
    this.outputAxis = args.outputAxis;
    this.factor = this.wholeNumber('factor', args.factor);
    this.insert = args.insert ?? false;
  }

  protected reshaped(input: Shape): Shape {
    const [from, to] = this.resolveAxes([this.inputAxis, this.outputAxis], input, Number(this.insert));
    const shape = this.insert ? input.toSpliced(to, 0, 1) : [...input];
    const divided = shape[from];
    const multiplied = shape[to];
    if (divided !== null && divided % this.factor !== 0) {
      throw this.shapeError(
        `a shape with a multiple of ${this.factor} on axis ${this.inputAxis}`,
        input,
        `it has size ${divided}, which ${this.factor} does not divide`,
      );
    }
    shape[from] = divided === null ? null : divided / this.factor;
    shape[to] = multiplied === null ? null : multiplied * this.factor;
    return shape;
  }

  override getConfig(): serialization.ConfigDict {
    const { inputAxis, outputAxis, factor, insert } = this;
    return { ...super.getConfig(), inputAxis, outputAxis, factor, insert };
  }
}

serialization.registerClass(Divide);
