import { serialization } from '@tensorflow/tfjs-core';
import type { Shape } from '@tensorflow/tfjs-layers';
import { Reshaping, type LayerArgs } from './reshaping.js';

export interface DivideArgs extends LayerArgs {
  inputAxis: number;
  outputAxis: number;
  factor: number;
  /** Creates the output axis. Both axes then refer to the new rank. */
  insert?: boolean;
}

/** A row-major reshape that divides one axis by `factor` and multiplies another by it. */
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
    this.factor = args.factor;
    this.insert = args.insert ?? false;
    if (!Number.isInteger(this.factor) || this.factor < 1) {
      throw this.error(`factor ${this.factor} is not a whole number of at least 1`);
    }
  }

  protected reshaped(shape: Shape): Shape {
    const [from, to] = this.resolveAxes(
      [this.inputAxis, this.outputAxis],
      shape.length + Number(this.insert),
    );
    if (this.insert) shape.splice(to, 0, 1);
    const [divided, multiplied] = [shape[from], shape[to]];
    if (divided !== null && divided % this.factor !== 0) {
      throw this.error(`axis ${this.inputAxis} has size ${divided}, which ${this.factor} does not divide`);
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
