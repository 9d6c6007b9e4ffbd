import * as tf from '@tensorflow/tfjs-core';
import { initializers, type Shape } from '@tensorflow/tfjs-layers';
import { product } from '../../pipeline/arrays.js';
import { attentionScores, causalMask, headMask, weighValues, writeCache } from './attention-ops.js';
import { CheckedLayer, listShapes, type LayerArgs } from './checked-layer.js';
import { matMul } from './ops.js';

/** The settings of a `CachedMultiHeadAttention`. */
export interface CachedMultiHeadAttentionArgs extends LayerArgs {
  numHeads: number;
  /** Features of each head's queries and keys. */
  keyDim: number;
  /** Features of each head's values. Default: `keyDim`. */
  valueDim?: number;
  /** The share of scores dropped in training. Default: 0. */
  dropout?: number;
  /** Default: true. */
  useBias?: boolean;
  /** The output's shape after its batch and sequence axes. Default: the query's features. */
  outputShape?: number | number[] | null;
  /** Hides later keys from each query. Default: true. */
  causal?: boolean;
  /** Adds the scores, `[batch, heads, queries, keys]`, as a second output. Default: false. */
  returnScores?: boolean;
}

interface CallOptions {
  /** `[2, batch, length, heads, keyDim]`: the keys and values so far. Its successor is the last output. */
  cache?: tf.Tensor;
  /** How many positions of the cache are filled. */
  step?: number;
  training?: boolean;
}

type Projection = (x: tf.Tensor) => tf.Tensor;

/**
 * Keras's multi-head attention, with its weights in its order, and a cache. The inputs are
 * `[query, value = query, key = value, mask?]`. A mask is `[batch, keys]` or `[batch, queries, keys]`.
 *
 * @example
 * const attention = new CachedMultiHeadAttention({ numHeads: 4, keyDim: 32 });
 * attention.apply(prompt); // [1, 5, 256], all at once
 * const empty = attention.emptyCache(1, 128);
 * const [first, cache] = attention.apply(prompt, { cache: empty, step: 0 }) as tf.Tensor[];
 * const [second, next] = attention.apply(token, { cache, step: 5 }) as tf.Tensor[];
 */
export class CachedMultiHeadAttention extends CheckedLayer {
  static readonly className = 'CachedMultiHeadAttention';
  private readonly settings: Required<Omit<CachedMultiHeadAttentionArgs, keyof LayerArgs>>;
  /** Of the query, the value and the key. Null until the layer is built. */
  private features: Shape = [null, null, null];
  private project!: Record<'query' | 'key' | 'value' | 'output', Projection>;

  constructor(args: CachedMultiHeadAttentionArgs) {
    super(args);
    const { dropout = 0, useBias = true, outputShape = null, causal = true, returnScores = false } = args;
    const numHeads = this.wholeNumber('numHeads', args.numHeads);
    const keyDim = this.wholeNumber('keyDim', args.keyDim);
    const valueDim = this.wholeNumber('valueDim', args.valueDim ?? keyDim);
    for (const size of [outputShape ?? []].flat()) this.wholeNumber('outputShape', size);
    if (!(dropout >= 0 && dropout < 1)) throw this.error(`dropout ${dropout} is not from 0 up to 1`);
    this.settings = { numHeads, keyDim, valueDim, dropout, useBias, outputShape, causal, returnScores };
  }

  /** A cache for `batch` sequences of up to `length` positions. */
  emptyCache(batch: number, length: number): tf.Tensor {
    const { numHeads, keyDim } = this.settings;
    return tf.zeros([
      2,
      this.wholeNumber('batch', batch),
      this.wholeNumber('length', length),
      numHeads,
      keyDim,
    ]);
  }

  override build(inputShape: Shape | Shape[]): void {
    const [query, value, key] = this.checkInputs(listShapes(inputShape)).map((shape) => {
      if (shape[2] === null) throw this.shapeError('a known number of features', shape);
      return shape[2];
    });
    const { numHeads, keyDim, valueDim, outputShape } = this.settings;
    this.features = [query, value, key];
    this.project = {
      query: this.addProjection('query', [query], [numHeads, keyDim]),
      key: this.addProjection('key', [key], [numHeads, keyDim]),
      value: this.addProjection('value', [value], [numHeads, valueDim]),
      output: this.addProjection('output', [numHeads, valueDim], [outputShape ?? query].flat()),
    };
    this.built = true;
  }

  override computeOutputShape(inputShape: Shape | Shape[]): Shape | Shape[] {
    const shapes = listShapes(inputShape);
    const [[batch, queries, features], [, keys]] = this.checkInputs(shapes);
    if (shapes[3]) this.checkMask(shapes[3], batch, queries, keys);
    const { numHeads, outputShape, returnScores } = this.settings;
    const output = [batch, queries, ...[outputShape ?? features].flat()];
    return returnScores ? [output, [batch, numHeads, queries, keys]] : output;
  }

  override call(inputs: tf.Tensor | tf.Tensor[], options: CallOptions = {}): tf.Tensor | tf.Tensor[] {
    const given = [inputs].flat();
    this.checkInputs(given.map(({ shape }) => shape));
    const [query, value = query, key = value] = given;
    const mask = given.at(3);
    const [batch, queries] = query.shape;
    const step = this.checkCache(options, batch, key.shape[1]!);
    const keyCount = step + key.shape[1]!;
    if (mask) this.checkMask(mask.shape, batch, queries, keyCount);
    const { dropout, causal, returnScores } = this.settings;

    return tf.tidy(() => {
      const fresh = [this.project.key(key), this.project.value(value)] as const;
      const [keys, values, ...cache] = options.cache ? writeCache(options.cache, step, ...fresh) : fresh;
      const masks = mask ? [headMask(mask)] : [];
      if (causal) masks.push(causalMask(queries, keyCount, step));
      const scores = attentionScores(this.project.query(query), keys, masks);
      const kept = options.training && dropout > 0 ? tf.dropout(scores, dropout) : scores;
      const output = this.project.output(weighValues(kept, values));
      const more = returnScores ? [scores, ...cache] : cache;
      return more.length > 0 ? [output, ...more] : output;
    });
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), ...this.settings };
  }

  /** A dense layer from `[batch, length, ...from]` to `[batch, length, ...to]`. */
  private addProjection(name: string, from: number[], to: number[]): Projection {
    const inputs = product(from);
    const outputs = product(to);
    const kernel = this.addKernel(`${name}_kernel`, [...from, ...to], inputs, outputs);
    const bias = this.settings.useBias && this.addVariable(`${name}_bias`, to, initializers.zeros());
    return (x) => {
      const rows = matMul(tf.reshape(x, [-1, inputs]), tf.reshape(kernel.read(), [inputs, outputs]));
      const biased = bias ? tf.add(rows, tf.reshape(bias.read(), [outputs])) : rows;
      return tf.reshape(biased, [...x.shape.slice(0, 2), ...to]);
    };
  }

  /** Returns the shapes of the query, the value and the key. */
  private checkInputs(shapes: Shape[]): Shape[] {
    if (shapes.length > 4) {
      throw this.error(`expected query, value, key and mask, but got ${shapes.length} inputs`);
    }
    const [query, value = query, key = value] = shapes;
    this.expectShape('a query', [null, null, this.features[0]], query);
    this.expectShape('a value', [query[0], null, this.features[1]], value);
    this.expectShape('a key', [query[0], value[1], this.features[2]], key);
    return [query, value, key];
  }

  private checkMask(mask: Shape, ...[batch, queries, keys]: Shape): void {
    this.expectShape('a mask', mask.length === 2 ? [batch, keys] : [batch, queries, keys], mask);
  }

  /** Returns the position of the first new key. */
  private checkCache({ cache, step }: CallOptions, batch: number, added: number): number {
    if (!cache && step === undefined) return 0;
    if (!cache || step === undefined) throw this.error('cache and step must be given together');
    const { numHeads, keyDim, valueDim } = this.settings;
    if (keyDim !== valueDim) throw this.error(`a cache needs valueDim ${valueDim} to equal keyDim ${keyDim}`);
    this.expectShape('a cache', [2, batch, null, numHeads, keyDim], cache.shape);
    const end = this.wholeNumber('step', step, 0) + added;
    if (end > cache.shape[2]!) throw this.shapeError(`a cache of at least ${end} positions`, cache.shape);
    return step;
  }
}

tf.serialization.registerClass(CachedMultiHeadAttention);
