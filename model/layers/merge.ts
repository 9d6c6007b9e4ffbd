import { serialization } from '@tensorflow/tfjs-core';
import type { Shape } from '@tensorflow/tfjs-layers';
import type { LayerArgs } from './checked-layer.js';
import { Reshaping } from './reshaping.js';

/** The settings of a `Merge`. Negative axes count from the end. */
export interface MergeArgs extends LayerArgs {
  /** Default: -2. */
  leftAxis?: number;
  /** Default: -1. */
  rightAxis?: number;
  /** Whether the merged axis takes the place of `leftAxis` or of `rightAxis`. Default: true. */
  left?: boolean;
}

/**
 * A row-major reshape that makes one axis of two.
 *
 * @example
 * new Merge().apply(bytes); // [2, 2, 64] to [2, 128]
 */
export class Merge extends Reshaping {
  static readonly className = 'Merge';
  private readonly leftAxis: number;
  private readonly rightAxis: number;
  private readonly left: boolean;

  constructor(args: MergeArgs = {}) {
    super(args);
    this.leftAxis = args.leftAxis ?? -2;
    this.rightAxis = args.rightAxis ?? -1;
    this.left = args.left ?? true;
  }

  protected reshaped(shape: Shape): Shape {
    const axes = this.resolveAxes([this.leftAxis, this.rightAxis], shape);
    const [kept, dropped] = this.left ? axes : axes.toReversed();
    const a = shape[kept];
    const b = shape[dropped];
    return shape.with(kept, a === null || b === null ? null : a * b).toSpliced(dropped, 1);
  }

  override getConfig(): serialization.ConfigDict {
    const { leftAxis, rightAxis, left } = this;
    return { ...super.getConfig(), leftAxis, rightAxis, left };
  }
}

serialization.registerClass(Merge);
