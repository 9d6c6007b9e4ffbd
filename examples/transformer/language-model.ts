// tokun embeds each word, a transformer reads the embeddings, and a head spells the next word.
import { tokenize, type Tokun } from 'tokun';
import { SpellingHead, tf } from 'tokun/layers';
import { targetsOf, textOf, WINDOW_TOKENS, WORDS } from './text.js';
import { Transformer, WIDTH } from './transformer.js';

const DIM = 256;

export class LanguageModel {
  readonly variables: tf.Variable[];
  private readonly transformer = new Transformer();
  private readonly head = new SpellingHead({ inputDim: WIDTH, rowDim: 32, ...WORDS });
  private standard = { mean: tf.zeros([DIM]), scale: tf.ones([DIM]) };

  /** A `blind` model gets zeros for embeddings, so all that it can learn is how words are spelled. */
  constructor(
    private readonly tokun: Tokun,
    private readonly blind = false,
  ) {
    tf.tidy(() => void this.transformer.apply(tf.zeros([1, 1, DIM]))); // a layer makes its weights at its first call
    const weights = [...this.transformer.layers, this.head].flatMap((layer) => layer.weights);
    this.variables = weights.map((weight) => weight.read() as tf.Variable);
  }

  /** Words of one language have much of their embeddings in common. This makes the model see the rest. */
  async calibrate(windows: string[]): Promise<void> {
    const embeddings = await this.embed(windows);
    const before = this.standard;
    this.standard = tf.tidy(() => {
      const { mean, variance } = tf.moments(embeddings, [0, 1]);
      return { mean, scale: tf.rsqrt(tf.add(variance, 1e-3)) };
    });
    tf.dispose([embeddings, before]);
  }

  /** `[texts, tokens, 256]`, for texts of equally many tokens. */
  async embed(texts: string[]): Promise<tf.Tensor> {
    const documents = await this.tokun.embed(texts, WORDS);
    return tf.tidy(() =>
      tf.stack(documents.map(({ embeddings, tokens }) => tf.tensor(embeddings, [tokens, DIM]))),
    );
  }

  /** Bits a character. The state at each token spells the token after it. */
  loss(windows: string[], embeddings: tf.Tensor): tf.Scalar {
    return tf.tidy(() => {
      const { states } = this.read(tf.slice(embeddings, [0, 0], [-1, WINDOW_TOKENS - 1]));
      return this.head.loss(states, Buffer.concat(windows.map(targetsOf)));
    });
  }

  /** Continues a prompt of whole tokens, a token at a time, until the window is full. */
  async write(prompt: string, options: Parameters<SpellingHead['sample']>[1]): Promise<string> {
    let text = prompt;
    let unread = prompt;
    let caches = this.transformer.emptyCaches(WINDOW_TOKENS);
    for (let step = 0, end = tokenize(prompt, WORDS).tokens; end < WINDOW_TOKENS; step = end++) {
      const embeddings = await this.embed([unread]);
      const next = tf.tidy(() => {
        const read = this.read(embeddings, caches, step);
        return { state: tf.slice(read.states, [0, end - step - 1]), caches: read.caches };
      });
      const bytes = await this.head.sample(next.state, options);
      tf.dispose([embeddings, next.state, caches]);
      caches = next.caches;
      text += unread = textOf(bytes);
      if (!unread) break;
    }
    tf.dispose(caches);
    return text;
  }

  private read(embeddings: tf.Tensor, caches?: tf.Tensor[], step?: number): ReturnType<Transformer['apply']> {
    const { mean, scale } = this.standard;
    return this.transformer.apply(tf.mul(tf.sub(embeddings, mean), this.blind ? 0 : scale), caches, step);
  }
}
