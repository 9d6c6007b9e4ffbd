import * as tf from '@tensorflow/tfjs-core';
import { initializers, type LayerVariable, type Shape } from '@tensorflow/tfjs-layers';
import { ALIGNMENTS, isSeparator, type Align } from '../../pipeline/align.js';
import { product } from '../../pipeline/arrays.js';
import {
  CHARACTER_BYTES,
  CODE_POINTS,
  readCodePoint,
  tokenLength,
  writeCodePoint,
} from '../../pipeline/text.js';
import { CharacterSoftmax } from './character-softmax.js';
import { CheckedLayer, listShapes, type LayerArgs } from './checked-layer.js';
import { gatherRows, gelu, matMul, normalize, scatterRows } from './ops.js';

/** The settings of a `SpellingHead`. */
export interface SpellingHeadArgs extends LayerArgs {
  /** Features of each state. */
  inputDim: number;
  /** Features in which the state and the spelling so far are mixed. Default: 128. */
  hiddenDim?: number;
  /** Rows of the table of spellings. Default: 16,384. */
  rows?: number;
  /** Features of each row. Default: 64. */
  rowDim?: number;
  /** How the tokens were cut. Default: `fixed`. */
  align?: Align;
  /** The most characters in a token. Default: 16, as in the shipped weights. */
  tokenCharacters?: number;
}

/** How `SpellingHead.sample` draws. */
export interface SampleOptions {
  /** Below 1 favours likely characters, and 0 always takes the likeliest. Default: 1. */
  temperature?: number;
  /** Gives numbers from 0 up to 1. Pass a seeded one to repeat a sample. Default: `Math.random`. */
  random?: () => number;
}

/** The table is asked for the last character, the last two, the last three, and the whole token so far. */
const RUN_LENGTHS = [1, 2, 3, Infinity];
const PRIME = 2 ** 31 - 1;

/**
 * The output of a language model: it spells a token, one character at a time, from the state that the model has
 * before that token. Each character also depends on the token's earlier ones. Those are looked up in a table by
 * hash, so the head learns spellings but has no alphabet, and can write any code point.
 *
 * As a layer it takes `[states, bytes]`, of shapes `[..., inputDim]` and `[..., 64]`, and gives the bits that each
 * character costs, `[..., 16]`. The padding after a separator costs 0.
 *
 * @example
 * const head = new SpellingHead({ inputDim: 128, align: 'words' });
 * const { bytes } = tokenize('two words ', { align: 'words' });
 * const states = tf.zeros([2, 128]); // one for each token, made from the tokens before it
 * head.loss(states, bytes); // bits a character, to minimize
 * detokenize(await head.sample(states, { temperature: 0.8 }), undefined, { align: 'words' });
 */
export class SpellingHead extends CheckedLayer {
  static readonly className = 'SpellingHead';
  private readonly settings: Required<Omit<SpellingHeadArgs, keyof LayerArgs>>;
  private readonly table: LayerVariable;
  private readonly halves: Record<'state' | 'spelling' | 'bias', LayerVariable>[];
  private readonly softmax: CharacterSoftmax;

  constructor(args: SpellingHeadArgs) {
    super(args);
    const { align = 'fixed' } = args;
    if (!ALIGNMENTS.includes(align)) throw this.error(`align ${align} is not ${ALIGNMENTS.join(' or ')}`);
    const inputDim = this.wholeNumber('inputDim', args.inputDim);
    const hiddenDim = this.wholeNumber('hiddenDim', args.hiddenDim ?? 128);
    const rows = this.wholeNumber('rows', args.rows ?? 16_384);
    const rowDim = this.wholeNumber('rowDim', args.rowDim ?? 64, 2);
    const tokenCharacters = this.wholeNumber('tokenCharacters', args.tokenCharacters ?? 16);
    this.settings = { inputDim, hiddenDim, rows, rowDim, align, tokenCharacters };

    // The weights are made at once, since `loss` and `sample` do not go through tfjs's `apply`.
    const add = (name: string, shape: number[], [inputs, outputs] = shape): LayerVariable =>
      shape.length === 1
        ? this.addVariable(`${this.name}/${name}`, shape, initializers.zeros())
        : this.addKernel(`${this.name}/${name}`, shape, inputs, outputs);
    this.table = add('table', [rows, rowDim], [1, rowDim]); // one row is a whole input
    this.halves = ['gate', 'value'].map((half) => ({
      state: add(`${half}_state`, [inputDim, hiddenDim]),
      spelling: add(`${half}_spelling`, [rowDim, hiddenDim]),
      bias: add(`${half}_bias`, [hiddenDim]),
    }));
    this.softmax = new CharacterSoftmax(hiddenDim, add);
    this.built = true;
    if (args.weights) this.setWeights(args.weights);
  }

  /**
   * The mean bits a character that it takes to spell `bytes`, which hold one token for each of `states`.
   * A 0 in `mask` leaves that token out. The U+0000 that fills a text's last token is spelled, so that the model
   * learns where a text ends, but U+0000 never counts as a character.
   */
  loss(states: tf.Tensor, bytes: Uint8Array, mask?: ArrayLike<number>): tf.Scalar {
    const count = this.countStates(states);
    if (mask && mask.length !== count) {
      throw this.error(`expected a mask of ${count} numbers, one for each state, but got ${mask.length}`);
    }
    const tokens = this.readTokens(bytes, count).map((token, i) => (mask && !mask[i] ? [] : token));
    const characters = tokens.flat().filter((character) => character !== 0).length;
    if (characters === 0) throw this.error('there is no character to spell');
    return tf.tidy(() => tf.div(tf.sum(this.spell(states, tokens)), characters));
  }

  /** Draws one token for each of `states`. Gives their bytes end to end, as `tokenize` would have made them. */
  async sample(states: tf.Tensor, options: SampleOptions = {}): Promise<Uint8Array> {
    const { temperature = 1, random = Math.random } = options;
    if (!(Number.isFinite(temperature) && temperature >= 0)) {
      throw this.error(`temperature ${temperature} is not a number of at least 0`);
    }
    const { align, tokenCharacters } = this.settings;
    const tokens = Array.from({ length: this.countStates(states) }, (): number[] => []);
    const bytes = new Uint8Array(tokens.length * tokenCharacters * CHARACTER_BYTES);
    let open = [...tokens.keys()];
    for (let at = 0; at < tokenCharacters && open.length > 0; at++) {
      const vectors = tf.tidy(() =>
        this.mix(
          states,
          tokens,
          open.map((token) => ({ token, at })),
        ),
      );
      const characters = await this.softmax
        .sample(vectors, (logits) => this.draw(logits, temperature, random))
        .finally(() => vectors.dispose());
      open.forEach((token, i) => {
        tokens[token].push(characters[i]);
        writeCodePoint(bytes, token * tokenCharacters + at, characters[i]);
      });
      if (align === 'words') open = open.filter((_, i) => !isSeparator(characters[i]));
    }
    return bytes;
  }

  override computeOutputShape(inputShape: Shape | Shape[]): Shape {
    const shapes = listShapes(inputShape);
    if (shapes.length !== 2) throw this.error(`expected 2 inputs, but got ${shapes.length}`);
    const { inputDim, tokenCharacters } = this.settings;
    const leading = shapes[0].slice(0, -1);
    this.expectFeatures(inputDim, shapes[0]);
    this.expectShape('bytes', [...leading, tokenCharacters * CHARACTER_BYTES], shapes[1]);
    return [...leading, tokenCharacters];
  }

  override call(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    const given = [inputs].flat();
    const shape = this.computeOutputShape(given.map(({ shape }) => shape)) as number[];
    const states = given[0];
    const values = given[1].dataSync();
    if (values.some((value) => value !== (value & 255))) throw this.error('bytes must be from 0 to 255');
    const tokens = this.readTokens(Uint8Array.from(values), this.countStates(states));
    return tf.tidy(() => tf.reshape(this.spell(states, tokens), shape));
  }

  override dispose(): ReturnType<CheckedLayer['dispose']> {
    this._refCount ??= 1; // tfjs counts a layer's users in `apply`, and refuses to dispose of one with none
    return super.dispose();
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), ...this.settings };
  }

  /** `[tokens * 16]`: the bits of each place. */
  private spell(states: tf.Tensor, tokens: number[][]): tf.Tensor {
    const { tokenCharacters } = this.settings;
    const places = tokens.flatMap((characters, token) => characters.map((_, at) => ({ token, at })));
    return scatterRows(
      this.softmax.bits(this.mix(states, tokens, places), tokens.flat()),
      places.map(({ token, at }) => token * tokenCharacters + at),
      tokens.length * tokenCharacters,
    );
  }

  /** `[places, hiddenDim]`: for each place, its token's state mixed with that token's characters before it. */
  private mix(states: tf.Tensor, tokens: number[][], places: { token: number; at: number }[]): tf.Tensor {
    const { inputDim, rows } = this.settings;
    const asked = places.flatMap(({ token, at }) =>
      hashRuns(tokens[token].slice(0, at)).map((hash) => hash % rows),
    );
    const askers = asked.map((_, i) => Math.floor(i / RUN_LENGTHS.length));
    const spellings = normalize(scatterRows(gatherRows(this.table.read(), asked), askers, places.length));
    const [gate, value] = this.halves.map(({ state, spelling, bias }) => {
      const contexts = tf.add(matMul(tf.reshape(states, [-1, inputDim]), state.read()), bias.read());
      return tf.add(
        gatherRows(
          contexts,
          places.map(({ token }) => token),
        ),
        matMul(spellings, spelling.read()),
      );
    });
    return tf.mul(gelu(gate), value);
  }

  private draw(logits: number[], temperature: number, random: () => number): number {
    const top = Math.max(...logits);
    if (!Number.isFinite(top)) throw this.error('the states or the weights hold a number that is not finite');
    if (temperature === 0) return logits.indexOf(top);
    let total = 0;
    const sums = logits.map((logit) => (total += Math.exp((logit - top) / temperature)));
    const chance = random();
    if (!(chance >= 0 && chance < 1)) throw this.error(`random gave ${chance}, which is not from 0 up to 1`);
    return sums.findIndex((sum) => sum / total > chance);
  }

  private countStates({ shape }: tf.Tensor): number {
    this.expectFeatures(this.settings.inputDim, shape);
    const count = product(shape.slice(0, -1));
    if (count === 0) throw this.shapeError('at least one state', shape);
    return count;
  }

  /** Each token's code points, without the padding that follows a separator. */
  private readTokens(bytes: Uint8Array, count: number): number[][] {
    const { align, tokenCharacters } = this.settings;
    const size = count * tokenCharacters * CHARACTER_BYTES;
    if (!(bytes instanceof Uint8Array)) throw this.error('bytes must be a Uint8Array, as tokenize gives');
    if (bytes.length !== size) {
      throw this.error(
        `expected ${size} bytes, a token for each of ${count} states, but got ${bytes.length}`,
      );
    }
    return Array.from({ length: count }, (_, token) => {
      const first = token * tokenCharacters;
      const characters = Array.from({ length: tokenCharacters }, (_, at) => readCodePoint(bytes, first + at));
      if (characters.some((character) => character >= CODE_POINTS)) {
        throw this.error(`token ${token} holds a value above U+10FFFF`);
      }
      if (characters.splice(tokenLength(bytes, first, tokenCharacters, align)).some((rest) => rest !== 0)) {
        throw this.error(`token ${token} goes on after a separator, so it was not cut with align: 'words'`);
      }
      return characters;
    });
  }
}

/** A hash of each run that ends `characters`. Saved heads depend on these numbers, so they can never change. */
function hashRuns(characters: number[]): number[] {
  return RUN_LENGTHS.map((length, run) =>
    characters
      .slice(-length)
      .reduce((hash, character) => ((hash + character + 1) * 48_271) % PRIME, (run + 1) * 0x200000),
  );
}

tf.serialization.registerClass(SpellingHead);
