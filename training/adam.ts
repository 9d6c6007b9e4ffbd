import * as tf from '@tensorflow/tfjs-core';

const BETA_1 = 0.9;
const BETA_2 = 0.99;
const EPSILON = 1e-7;

export interface AdamState {
  /** Updates made so far. */
  step: number;
  /** For each variable in turn, the running means of its gradient and of that gradient's square. */
  moments: Float32Array[];
}

/** Adam, rounding as tfjs's does. That one has a fixed rate, and does not come back exactly from a saved state. */
export class Adam {
  private readonly moments: tf.Variable[];
  private step = 0;
  /** Each beta to the power of `step`, multiplied up in float32. */
  private decays = [1, 1];

  constructor(
    private readonly variables: tf.Variable[],
    state?: AdamState,
  ) {
    this.moments = variables
      .flatMap(({ shape }) => [shape, shape])
      .map((shape, i) =>
        tf.tidy(() => tf.variable(state ? tf.tensor(state.moments[i], shape) : tf.zeros(shape), false)),
      );
    while (this.step < (state?.step ?? 0)) this.advance();
  }

  /** Makes one update, and returns the loss before it. */
  minimize(loss: () => tf.Scalar, rate: number): tf.Scalar {
    return tf.tidy(() => {
      const { value, grads } = tf.variableGrads(loss, this.variables);
      this.advance();
      this.variables.forEach((variable, i) => tf.tidy(() => this.update(i, grads[variable.name], rate)));
      return value;
    });
  }

  async state(): Promise<AdamState> {
    const copies = this.moments.map(async (moment) => (await moment.data<'float32'>()).slice());
    return { step: this.step, moments: await Promise.all(copies) };
  }

  dispose(): void {
    tf.dispose(this.moments);
  }

  private advance(): void {
    this.step++;
    this.decays = [BETA_1, BETA_2].map((beta, i) => Math.fround(this.decays[i] * Math.fround(beta)));
  }

  private update(index: number, gradient: tf.Tensor, rate: number): void {
    const variable = this.variables[index];
    const [first, second] = this.moments.slice(2 * index);
    first.assign(tf.add(tf.mul(first, BETA_1), tf.mul(gradient, 1 - BETA_1)));
    second.assign(tf.add(tf.mul(second, BETA_2), tf.mul(tf.square(gradient), 1 - BETA_2)));
    const size = tf.add(tf.sqrt(tf.div(second, 1 - this.decays[1])), EPSILON);
    const direction = tf.div(tf.div(first, 1 - this.decays[0]), size);
    variable.assign(tf.add(tf.mul(direction, -rate), variable));
  }
}
