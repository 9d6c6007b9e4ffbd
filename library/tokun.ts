import type { Engine } from '../engines/engine.js';
import { openEngine } from '../engines/open-engine.js';
import { tokenBytes, tokenCharacters } from '../model/config.js';
import { SHIPPED_MODELS } from '../model/shipped.js';
import { loadWeights } from '../model/weights-file.js';
import { modelId } from '../model/weights.js';
import { alignField, type AlignOptions } from '../pipeline/align.js';
import { checkOptions, checkTexts } from '../pipeline/arguments.js';
import { BATCH_OPTIONS, tokenizeBatch, type BatchOptions, type TokenizedBatch } from '../pipeline/batch.js';
import { allocate } from '../io/bytes.js';
import { DIM } from '../pipeline/embeddings.js';
import { fieldError, TokunError } from '../pipeline/errors.js';
import { Random } from '../model/random.js';
import { Score } from '../pipeline/score.js';
import { detokenizeBy, tokenizeAll, tokenizeBy, type Tokenized } from '../pipeline/text.js';
import { validate } from '../io/validate.js';
import { callOptions, checkDocuments, packOptions, roundTripOptions, unpack } from './arguments.js';
import { Batcher } from './batcher.js';
import { loadOptions } from './load-options.js';
import { addNoise } from './noise.js';
import type {
  CallOptions,
  Decodable,
  DecodeOptions,
  Embedded,
  EmbedOptions,
  LoadOptions,
  ModelInfo,
  Packed,
  PackOptions,
  RoundTripOptions,
  RoundTripReport,
  TokunEvent,
  TokunInfo,
} from './types.js';

/**
 * A loaded model. Concurrent calls share engine calls, and a short one passes a long one.
 *
 * @example
 * const tokun = await Tokun.load();
 * const documents = await tokun.embed(['Une unité lexicale']);
 * await tokun.decode(documents); // ['Une unité lexicale']
 * await tokun.dispose();
 */
export class Tokun {
  private readonly pending = new Set<Promise<unknown>>();
  private readonly others = new Map<string, Promise<Tokun>>();
  private disposal: Promise<void> | undefined;

  private constructor(
    readonly info: Readonly<TokunInfo>,
    private readonly options: LoadOptions,
    private readonly engine: Engine,
    private readonly listeners: Set<(event: TokunEvent) => void>,
    private readonly batcher: Batcher,
  ) {}

  /** Loads weights, by default the shipped ones, on the fastest engine that works here. */
  static async load(options: LoadOptions = {}): Promise<Tokun> {
    const settings = validate(loadOptions, options, 'options');
    const weights = await loadWeights(settings.weights);
    const listeners = new Set<(event: TokunEvent) => void>();
    // In a microtask, so that a listener that throws cannot upset the work that it hears of.
    const emit = (event: TokunEvent): void =>
      listeners.forEach((listener) => queueMicrotask(() => listener(event)));
    const { engine, skipped } = await openEngine(settings.backend, weights, { ...settings, onEvent: emit });
    const { maxBatchTokens = engine.batchTokens } = settings;
    const info: TokunInfo = {
      model: modelId(weights),
      dim: DIM,
      tokenCharacters: tokenCharacters(weights.config),
      int8Scale: weights.config.int8Scale,
      backend: engine.name,
      device: engine.device.description,
      gpu: engine.device.gpu,
      maxBatchTokens,
      skipped,
    };
    const batcher = new Batcher(engine, {
      tokenBytes: tokenBytes(weights.config),
      maxBatchTokens,
      onBatch: emit,
    });
    return new Tokun(Object.freeze(info), settings, engine, listeners, batcher);
  }

  /** False while a crashed worker is being replaced, and after `dispose`. */
  get ready(): boolean {
    return !this.disposal && this.engine.ready;
  }

  /** Whether `load` was left to choose the weights. A corpus run then resumes with those that began it. */
  get hasDefaultWeights(): boolean {
    return this.options.weights === undefined;
  }

  /** The models that `forModel` can give: this one, then the shipped ones. */
  get models(): ModelInfo[] {
    const { model, tokenCharacters, int8Scale } = this.info;
    return [
      { model, tokenCharacters, int8Scale },
      ...SHIPPED_MODELS.filter((other) => other.model !== model),
    ];
  }

  /**
   * The Tokun for embeddings that name `model`: this one, or one with other shipped weights. That is loaded on
   * first need, with the same options, and disposed of with this one.
   *
   * @example
   * const texts = await (await tokun.forModel(stored.model)).decode(stored.documents);
   */
  forModel(model: string): Promise<Tokun> {
    return this.track(async () => {
      if (model === this.info.model) return this;
      if (!this.models.some((known) => known.model === model)) {
        throw fieldError(
          'model_mismatch',
          'model',
          `is neither ${this.info.model} nor a shipped model. Load the weights that it names.`,
        );
      }
      if (!this.others.has(model)) {
        const loading = Tokun.load({ ...this.options, weights: model });
        this.others.set(model, loading);
        loading.then(
          (other) => other.subscribe((event) => this.listeners.forEach((listener) => listener(event))),
          () => this.others.delete(model), // so that the next call tries again
        );
      }
      return this.others.get(model)!;
    });
  }

  /** The bytes that the encoder would see. */
  tokenize(texts: readonly string[], options: AlignOptions = {}): Tokenized[] {
    const { align } = callOptions(options);
    return checkTexts(texts).map((text) => tokenizeBy(this.info.tokenCharacters, text, align));
  }

  /** Those bytes padded to one size, with an attention mask. */
  tokenizeBatch(texts: readonly string[], options: BatchOptions = {}): TokenizedBatch {
    const { tokenCharacters } = this.info;
    checkOptions(options, BATCH_OPTIONS);
    return tokenizeBatch(texts, { ...options, tokenCharacters });
  }

  /**
   * Gives each text its embeddings: 256 numbers for each token.
   *
   * @example
   * const [{ tokens, embeddings }] = await tokun.embed(['two words'], { align: 'words' });
   * // tokens is 2, and embeddings.length is 512
   */
  embed(texts: readonly string[], options: EmbedOptions = {}): Promise<Embedded[]> {
    return this.track(async () => {
      const { align, signal } = callOptions(options);
      const { lengths, counts, bytes } = tokenizeAll(this.info.tokenCharacters, checkTexts(texts), align);
      const outputs = counts.map((tokens) => allocate('float32', tokens * DIM) as Float32Array);
      await this.batcher.encode(bytes, outputs, signal);
      return outputs.map((embeddings, i) => ({
        length: lengths[i],
        tokens: counts[i],
        embeddings,
        ...alignField(align),
      }));
    });
  }

  /**
   * All the texts' tokens as one `[tokens, 256]` array, already in `dtype`. The fastest way to embed.
   *
   * @example
   * const packed = await tokun.embedPacked(['one', 'two'], { dtype: 'int8' });
   * await tokun.decodePacked(packed); // ['one', 'two']
   */
  embedPacked(texts: readonly string[], options: PackOptions = {}): Promise<Packed> {
    return this.track(async () => {
      const { dtype, align, signal } = validate(packOptions, options, 'options');
      const { lengths, counts, tokens, bytes } = tokenizeAll(
        this.info.tokenCharacters,
        checkTexts(texts),
        align,
      );
      const embeddings = allocate(dtype, tokens * DIM);
      await this.batcher.encode(bytes, [embeddings], signal);
      return { lengths, tokens, embeddings, ...(align === 'words' && { align, counts }) };
    });
  }

  /**
   * Gives each document's text. Any finite embeddings decode to some text.
   *
   * @example
   * await tokun.decode([{ embeddings: dequantize(stored, tokun.info.int8Scale), length: 18 }]);
   */
  decode(documents: readonly Decodable[], options: DecodeOptions = {}): Promise<string[]> {
    return this.track(async () => {
      const { align, signal } = callOptions(options);
      const { tokenCharacters } = this.info;
      const checked = checkDocuments(documents, tokenCharacters, align);
      const decoded = await this.batcher.decode(
        checked.map(({ embeddings }) => embeddings),
        signal,
      );
      return checked.map(({ length, align }, i) => detokenizeBy(tokenCharacters, decoded[i], length, align));
    });
  }

  /** The texts that `embedPacked` was given. */
  async decodePacked(packed: Packed, options: CallOptions = {}): Promise<string[]> {
    return this.decode(unpack(packed, this.info), options);
  }

  /**
   * Embeds, adds noise, decodes, and scores what came back.
   *
   * @example
   * const { lossless, accuracy } = await tokun.roundTrip(['Une unité'], { noise: 0.3, seed: 1 });
   */
  roundTrip(texts: readonly string[], options: RoundTripOptions = {}): Promise<RoundTripReport> {
    return this.track(async () => {
      const { noise, seed, align, signal } = validate(roundTripOptions, options, 'options');
      const { model, tokenCharacters } = this.info;
      const { lengths, counts, bytes } = tokenizeAll(tokenCharacters, checkTexts(texts), align);
      const embeddings = counts.map((tokens) => allocate('float32', tokens * DIM) as Float32Array);
      await this.batcher.encode(bytes, embeddings, signal);
      if (noise > 0) await addNoise(embeddings, noise, new Random(seed), signal);

      const total = new Score(tokenCharacters, align);
      let end = 0;
      const data = (await this.batcher.decode(embeddings, signal)).map((decoded, index) => {
        const sent = bytes.subarray(end, (end += decoded.length));
        const score = new Score(tokenCharacters, align).update(sent, decoded, lengths[index]);
        total.add(score);
        // Cut where the text was, so that its characters line up with those that were scored.
        const text = detokenizeBy(tokenCharacters, decoded, lengths[index], align, sent);
        return { index, text, lossless: score.lossless, accuracy: score.accuracy };
      });
      return { model, ...alignField(align), lossless: total.lossless, accuracy: total.accuracy, data };
    });
  }

  /** Reports each engine call and worker crash. Returns a function that unsubscribes. */
  subscribe(listener: (event: TokunEvent) => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Lets the calls under way finish, then frees the engine. */
  dispose(): Promise<void> {
    return (this.disposal ??= Promise.allSettled(this.pending).then(async () => {
      await Promise.all([...this.others.values()].map(async (other) => (await other).dispose()));
      await this.engine.dispose();
    }));
  }

  private async track<T>(work: () => Promise<T>): Promise<T> {
    if (this.disposal) throw new TokunError('disposed', 'This Tokun has been disposed. Load another.');
    const call = work();
    this.pending.add(call);
    try {
      return await call;
    } finally {
      this.pending.delete(call);
    }
  }
}
