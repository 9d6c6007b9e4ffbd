import type { Engine, SyncCodec } from '../engines/engine.js';
import { borrow, giveBack } from '../io/buffer-pool.js';
import { totalLength } from '../pipeline/arrays.js';
import { readTokens } from '../pipeline/detokenize.js';
import { checkAttached, type Decodable } from '../pipeline/documents.js';
import { DIM, dtypeOf, type Quantized } from '../pipeline/dtypes.js';
import { TokunError } from '../pipeline/errors.js';
import { Batcher, engineFailure, type BatcherOptions } from './batcher.js';
import { TextCursor, type CountedTexts } from './cursors.js';
import { whileClaimed } from './into.js';

/** The most tokens in one synchronous call of the engine, which bounds the scratch space that it takes. */
const SYNC_TOKENS = 65_536;

/** Puts checked arguments through an engine. Whatever callers then do with their arrays, no result is wrong. */
export class Runner {
  readonly batcher: Batcher;

  constructor(
    private readonly engine: Engine,
    private readonly options: BatcherOptions,
  ) {
    this.batcher = new Batcher(engine, options);
  }

  /** `rows` is the caller's, who may transfer it at any time, so only this thread ever writes to it. */
  embedInto(texts: CountedTexts, rows: Quantized, signal?: AbortSignal): Promise<void> {
    const check = (): void => void checkAttached(rows, 'into');
    return whileClaimed(rows, async () => {
      if (this.engine.embedsAtOnce) {
        await this.batcher.embed(texts, [rows], signal, check);
        return check();
      }
      const staged = borrow(dtypeOf(rows), rows.length);
      await this.batcher.embed(texts, [staged], signal, check);
      check();
      rows.set(staged);
      giveBack(staged);
    });
  }

  embedSync(texts: CountedTexts, rows: Quantized): void {
    const codec = this.syncCodec();
    try {
      if (texts.tokens <= SYNC_TOKENS) return codec.embedSync(texts.texts, texts.align, [rows]);
      const cursor = new TextCursor(texts, this.options.tokenCharacters);
      for (let first = 0; first < texts.tokens; first += SYNC_TOKENS) {
        const part = rows.subarray(first * DIM, (first + SYNC_TOKENS) * DIM);
        codec.embedSync(cursor.take(part.length / DIM), texts.align, [part]);
      }
    } catch (error) {
      throw engineFailure(error);
    }
  }

  /** Copies the embeddings before it returns, so that the caller may use the arrays again at once. */
  async decode(documents: Decodable[], signal?: AbortSignal): Promise<string[]> {
    const sizes = documents.map(({ embeddings }) => embeddings.length);
    const copy = gather(documents);
    const bytes = await this.batcher.decode([copy], signal);
    giveBack(copy);
    return this.readTexts(documents, sizes, bytes);
  }

  decodeSync(documents: Decodable[]): string[] {
    const codec = this.syncCodec();
    const values = gather(documents);
    const { tokenBytes, maxBatchTokens } = this.options;
    const bytes = new Uint8Array((values.length / DIM) * tokenBytes);
    try {
      for (let first = 0; first * DIM < values.length; first += maxBatchTokens) {
        const part = values.subarray(first * DIM, (first + maxBatchTokens) * DIM);
        bytes.set(codec.decodeSync(part), first * tokenBytes);
      }
    } catch (error) {
      throw engineFailure(error);
    }
    giveBack(values);
    const sizes = documents.map(({ embeddings }) => embeddings.length);
    return this.readTexts(documents, sizes, bytes);
  }

  /** `sizes` is how many values each document had. */
  private readTexts(documents: Decodable[], sizes: number[], bytes: Uint8Array): string[] {
    const { tokenCharacters, tokenBytes } = this.options;
    let start = 0;
    return documents.map((document, i) => {
      const tokens = bytes.subarray(start, start + (sizes[i] / DIM) * tokenBytes);
      start += tokens.length;
      return readTokens(tokenCharacters, tokens, document, `documents[${i}].`);
    });
  }

  private syncCodec(): SyncCodec {
    if (this.engine.sync) return this.engine.sync;
    throw new TokunError(
      'engine_unavailable',
      `The ${this.engine.name} engine runs in another process, so it cannot work synchronously. ` +
        'Use embedPacked and decodePacked, or load the native or wasm engine.',
    );
  }
}

function gather(documents: Decodable[]): Float32Array {
  const arrays = documents.map(({ embeddings }, i) =>
    checkAttached(embeddings, `documents[${i}].embeddings`),
  );
  const copy = borrow('float32', totalLength(arrays));
  let start = 0;
  for (const array of arrays) {
    copy.set(array, start);
    start += array.length;
  }
  return copy;
}
