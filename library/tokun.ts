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
import { DIM, type Dtype, type Quantized, type ValuesOf } from '../pipeline/dtypes.js';
import { fieldError, TokunError } from '../pipeline/errors.js';
import { tokenizeBy, type Tokenized } from '../pipeline/text.js';
import { validate } from '../io/validate.js';
import {
  callOptions,
  checkDocuments,
  countTexts,
  pack,
  PACK_OPTIONS,
  packOptions,
  roundTripOptions,
  SYNC_OPTIONS,
  unpack,
} from './arguments.js';
import { rowsIn } from './into.js';
import { loadOptions } from './load-options.js';
import { roundTrip } from './round-trip.js';
import { Runner } from './runner.js';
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
  SyncOptions,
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
    private readonly runner: Runner,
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
    const runner = new Runner(engine, {
      tokenCharacters: info.tokenCharacters,
      tokenBytes: tokenBytes(weights.config),
      maxBatchTokens,
      onBatch: emit,
    });
    return new Tokun(Object.freeze(info), settings, engine, listeners, runner);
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
      const counted = countTexts(texts, this.info.tokenCharacters, align);
      const outputs = counted.counts.map((tokens) => allocate('float32', tokens * DIM));
      await this.runner.batcher.embed(counted, outputs, signal);
      return outputs.map((embeddings, i) => ({
        length: counted.lengths[i],
        tokens: counted.counts[i],
        embeddings,
        ...alignField(align),
      }));
    });
  }

  /**
   * All the texts' tokens as one `[tokens, 256]` array, already in `dtype`.
   *
   * @example
   * const packed = await tokun.embedPacked(['one', 'two'], { dtype: 'int8' });
   * await tokun.decodePacked(packed); // ['one', 'two']
   */
  embedPacked(texts: readonly string[], options: PackOptions = {}): Promise<Packed> {
    return this.track(async () => {
      const { align, dtype } = packOptions(options, PACK_OPTIONS);
      const { into, signal } = options;
      const counted = countTexts(texts, this.info.tokenCharacters, align);
      if (into !== undefined) {
        const rows = rowsIn(into, dtype, counted.tokens);
        await this.runner.embedInto(counted, rows, signal);
        return pack(counted, rows);
      }
      const embeddings = allocate(dtype, counted.tokens * DIM);
      await this.runner.batcher.embed(counted, [embeddings], signal);
      return pack(counted, embeddings);
    });
  }

  /**
   * `embedPacked`, in this thread and at once. With an `into` that is used again, it is the fastest way to embed.
   *
   * @example
   * const into = new Float32Array(4096 * 256);
   * const { tokens, embeddings } = tokun.embedSync(['one', 'two'], { into });
   */
  embedSync<D extends Dtype = 'float32'>(
    texts: readonly string[],
    options: SyncOptions<D> = {},
  ): Packed<ValuesOf<D>> {
    this.checkOpen();
    const { align, dtype } = packOptions(options, SYNC_OPTIONS);
    const { into } = options;
    const counted = countTexts(texts, this.info.tokenCharacters, align);
    const rows =
      into === undefined ? allocate(dtype, counted.tokens * DIM) : rowsIn(into, dtype, counted.tokens);
    this.runner.embedSync(counted, rows);
    return pack(counted, rows as ValuesOf<D>);
  }

  /**
   * Gives each document's text. Any finite embeddings decode to some text. The arrays are read before it returns.
   *
   * @example
   * await tokun.decode([{ embeddings: stored, length: 18 }]);
   */
  decode(documents: readonly Decodable<Quantized>[], options: DecodeOptions = {}): Promise<string[]> {
    return this.track(async () => {
      const { align, signal } = callOptions(options);
      return this.runner.decode(checkDocuments(documents, this.info, align), signal);
    });
  }

  /** The texts that `embedPacked` was given. */
  async decodePacked(packed: Packed, options: CallOptions = {}): Promise<string[]> {
    return this.decode(unpack(packed, this.info), options);
  }

  /** `decodePacked`, in this thread and at once. */
  decodeSync(packed: Packed): string[] {
    this.checkOpen();
    return this.runner.decodeSync(checkDocuments(unpack(packed, this.info), this.info));
  }

  /**
   * Embeds, adds noise, decodes, and scores what came back.
   *
   * @example
   * const { lossless, accuracy } = await tokun.roundTrip(['Une unité'], { noise: 0.3, seed: 1 });
   */
  roundTrip(texts: readonly string[], options: RoundTripOptions = {}): Promise<RoundTripReport> {
    return this.track(async () => {
      const settings = validate(roundTripOptions, options, 'options');
      const counted = countTexts(texts, this.info.tokenCharacters, settings.align);
      return roundTrip(this.runner.batcher, this.info, counted, settings);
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

  private checkOpen(): void {
    if (this.disposal) throw new TokunError('disposed', 'This Tokun has been disposed. Load another.');
  }

  private async track<T>(work: () => Promise<T>): Promise<T> {
    this.checkOpen();
    const call = work();
    this.pending.add(call);
    try {
      return await call;
    } finally {
      this.pending.delete(call);
    }
  }
}
