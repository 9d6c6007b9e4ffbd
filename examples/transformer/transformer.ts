// A small causal transformer: embeddings `[batch, tokens, 256]` in, each token's successor out.
import { CachedMultiHeadAttention, FeedForwardGate, RotaryPositionalEmbedding, tf, tfl } from 'tokun/layers';

const DIM = 256;
const BLOCKS = 2;

/** What a block has seen of one sequence: its keys and values, and how many. */
interface Past {
  cache: tf.Tensor;
  step: number;
}

class Block {
  readonly rotary = new RotaryPositionalEmbedding();
  readonly attention = new CachedMultiHeadAttention({ numHeads: 4, keyDim: 32, useBias: false });
  readonly gate = new FeedForwardGate({ inputDim: DIM, hiddenDim: 256 });

  /** Returns the output and, given a past, the cache that follows it. */
  apply(x: tf.Tensor, past?: Past): { x: tf.Tensor; cache: tf.Tensor } {
    const value = rmsNorm(x);
    const placed = this.rotary.apply(value, { offset: past?.step }) as tf.Tensor;
    const [attended, cache] = [this.attention.apply([placed, value, placed], past)].flat() as tf.Tensor[];
    const mixed = tf.add(x, attended);
    return { x: tf.add(mixed, this.gate.apply(rmsNorm(mixed)) as tf.Tensor), cache };
  }
}

export class Transformer {
  readonly variables: tf.Variable[];
  private readonly blocks = Array.from({ length: BLOCKS }, () => new Block());
  private readonly head = tfl.layers.dense({ units: DIM, useBias: false });

  constructor(seed: number) {
    tf.dispose(tf.tidy(() => this.predict(tf.zeros([1, 1, DIM])))); // a layer makes its weights at its first call
    const layers = [...this.blocks.flatMap(({ attention, gate }) => [attention, gate]), this.head];
    this.variables = layers.flatMap(({ weights }) => weights.map((weight) => weight.read() as tf.Variable));
    this.variables.forEach((variable, i) =>
      tf.tidy(() => variable.assign(tf.randomNormal(variable.shape, 0, 0.02, 'float32', seed + i))),
    );
  }

  /** All positions at once, for training. */
  predict(embeddings: tf.Tensor): tf.Tensor {
    return this.output(this.blocks.reduce((x, block) => block.apply(x).x, embeddings));
  }

  emptyCaches(length: number): tf.Tensor[] {
    return this.blocks.map(({ attention }) => attention.emptyCache(1, length));
  }

  /** Only the tokens after the first `step`, whose keys and values are in `caches`. */
  advance(x: tf.Tensor, caches: tf.Tensor[], step: number): { predicted: tf.Tensor; caches: tf.Tensor[] } {
    const updated: tf.Tensor[] = [];
    for (const [i, block] of this.blocks.entries()) {
      ({ x, cache: updated[i] } = block.apply(x, { cache: caches[i], step }));
    }
    return { predicted: this.output(x), caches: updated };
  }

  private output(x: tf.Tensor): tf.Tensor {
    return this.head.apply(rmsNorm(x)) as tf.Tensor;
  }
}

function rmsNorm(x: tf.Tensor): tf.Tensor {
  return tf.mul(x, tf.rsqrt(tf.add(tf.mean(tf.square(x), -1, true), 1e-6)));
}
