// Documents in, one shard's files out, with a few batches in the engine at a time.
import { join } from 'node:path';
import type { Align, Dtype, Tokun } from '../../index.js';
import { borrow, giveBack } from '../../io/buffer-pool.js';
import { bytesOf } from '../../io/bytes.js';
import { npyHeader } from '../../io/npy.js';
import { DIM } from '../../pipeline/dtypes.js';
import { measureText, wholeTokens } from '../../pipeline/text.js';
import type { Document, Text } from '../read/document.js';
import { OutputFile } from '../scratch/output-file.js';
import { disk } from '../storage/disk.js';
import { SKIPPED, type Shard } from './manifest.js';
import { indexHeader, writeIndexRows, type IndexRow } from './shard-index.js';

const BATCHES_UNDER_WAY = 3;
const MAX_BATCH_KEPT = 2 ** 22;

type Files = Record<'embeddings' | 'index' | 'ids' | 'skipped', OutputFile> & { kept?: OutputFile };

interface Batch {
  texts: string[];
  rows: IndexRow[];
  /** Lines of JSON. */
  ids: string;
  kept: string;
  skipped: string;
  tokens: number;
  /** The same, but that a record with no tokens counts as one. */
  size: number;
}

const emptyBatch = (): Batch => ({ texts: [], rows: [], ids: '', kept: '', skipped: '', tokens: 0, size: 0 });

export interface SkippedRecord {
  source: string;
  line: number;
  reason: string;
  /** Given if more than one is lost. */
  records?: number;
}

export interface WriterOptions {
  tokun: Tokun;
  dtype: Dtype;
  align?: Align;
  keep?: string[];
  /** False for files that will be uploaded, and need not survive a power cut. */
  durable: boolean;
  signal?: AbortSignal;
  /** Hears of each batch that has been handed to the engine. */
  onBatch(): void;
}

export class ShardWriter {
  skipped = 0;
  private readonly counts = { documents: 0, characters: 0, tokens: 0 };
  private idBytes = 0;
  private keptBytes = 0;
  private hasIds = false;
  private batch = emptyBatch();
  /** Each settles once its batch, and every one before it, is in the files. */
  private readonly writes: Promise<unknown>[] = [];

  private constructor(
    readonly folder: string,
    private readonly name: string,
    private readonly files: Files,
    private readonly options: WriterOptions,
  ) {}

  /** Makes `folder`, whose parent must exist. */
  static async open(folder: string, name: string, options: WriterOptions): Promise<ShardWriter> {
    await disk.makeFolder(folder);
    const path = join(folder, name);
    const files: Partial<Files> = {};
    try {
      files.embeddings = await OutputFile.create(
        `${path}.embeddings.npy`,
        npyHeader(options.dtype, 0).length,
      );
      files.index = await OutputFile.create(
        `${path}.index.npy`,
        indexHeader(0, options.keep !== undefined).length,
      );
      if (options.keep) files.kept = await OutputFile.create(`${path}.kept.jsonl`);
      files.ids = await OutputFile.create(`${path}.ids.jsonl`);
      files.skipped = await OutputFile.create(join(folder, SKIPPED));
    } catch (error) {
      await Promise.allSettled(Object.values(files).map((file) => file.close()));
      throw error;
    }
    return new ShardWriter(folder, name, files as Files, options);
  }

  async add(document: Document, source: number): Promise<void> {
    const { tokun, align, keep } = this.options;
    const { text, id, line, kept = nothingKept(keep) } = document;
    const { tokenCharacters } = tokun.info;
    const row = {
      row: this.counts.tokens,
      tokens: 0,
      length: 0,
      source,
      line,
      id_offset: this.idBytes,
      kept_offset: this.keptBytes,
    };
    for (const slice of this.slicesOf(text)) {
      const { length, tokens } = measureText(slice, tokenCharacters, align);
      row.length += length;
      row.tokens += tokens;
      this.batch.texts.push(slice);
      if (this.grow(tokens)) await this.flush();
    }
    this.counts.documents++;
    this.counts.characters += row.length;
    this.counts.tokens += row.tokens;
    this.batch.rows.push(row);
    this.batch.ids += `${id ?? 'null'}\n`;
    this.idBytes += Buffer.byteLength(id ?? 'null') + 1;
    this.hasIds ||= id !== undefined;
    if (kept === undefined) return;
    this.batch.kept += `${kept}\n`;
    this.keptBytes += Buffer.byteLength(kept) + 1;
    if (this.batch.kept.length > MAX_BATCH_KEPT) await this.flush();
  }

  async skip(record: SkippedRecord): Promise<void> {
    this.skipped += record.records ?? 1;
    this.batch.skipped += `${JSON.stringify(record)}\n`;
    if (this.grow(0)) await this.flush();
  }

  /** Hands the engine what has gathered. */
  async flush(): Promise<void> {
    const written = this.write(this.batch, this.writes.at(-1));
    this.batch = emptyBatch();
    written.catch(() => undefined); // it is awaited later
    this.options.onBatch();
    if (this.writes.push(written) === BATCHES_UNDER_WAY) await this.writes.shift();
  }

  /** After the last `flush`. */
  async finish(): Promise<Shard> {
    await this.writes.at(-1);
    const { dtype, durable } = this.options;
    // One after another, so that their syncs leave Node some threads for the next shard's writes.
    const embeddings = await this.files.embeddings.finish({
      header: npyHeader(dtype, this.counts.tokens),
      durable,
    });
    const kept = await this.files.kept?.finish({ durable });
    const header = indexHeader(this.counts.documents, kept !== undefined);
    const index = await this.files.index.finish({ header, durable });
    const ids = this.hasIds ? await this.files.ids.finish({ durable }) : undefined;
    if (this.skipped > 0) await this.files.skipped.finish({ durable });
    await this.close();
    if (!ids) await disk.remove(join(this.folder, `${this.name}.ids.jsonl`));
    return { ...this.counts, embeddings, index, ids, kept };
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.writes);
    await Promise.allSettled(Object.values(this.files).map((file) => file.close()));
  }

  /** Embeds a batch, and appends it once the one `before` is in the files. */
  private async write(
    { texts, tokens, rows, ids, kept, skipped }: Batch,
    before?: Promise<unknown>,
  ): Promise<void> {
    const { tokun, dtype, align, signal } = this.options;
    const into = borrow(dtype, tokens * DIM);
    await Promise.all([tokun.embedPacked(texts, { dtype, align, signal, into }), before]);
    await Promise.all([
      this.files.embeddings.append(bytesOf(into)),
      this.files.index.append(writeIndexRows(rows, this.files.kept !== undefined)),
      this.files.ids.append(Buffer.from(ids)),
      this.files.kept?.append(Buffer.from(kept)),
      this.files.skipped.append(Buffer.from(skipped)),
    ]);
    giveBack(into);
  }

  /** Whole tokens, and no more than a batch of them. Cut at words, every character may be a token. */
  private slicesOf(text: Text): Iterable<string> {
    const { tokun, align } = this.options;
    const { tokenCharacters, maxBatchTokens } = tokun.info;
    const most = align === 'words' ? maxBatchTokens : maxBatchTokens * tokenCharacters;
    if (typeof text === 'string' && text.length <= most) return [text];
    return wholeTokens(shortParts(text, most), tokenCharacters, align);
  }

  /** Whether the batch is now full. A record with no tokens takes room too. */
  private grow(tokens: number): boolean {
    this.batch.tokens += tokens;
    this.batch.size += tokens || 1;
    return this.batch.size >= this.options.tokun.info.maxBatchTokens;
  }
}

/** What is kept of a document that has no fields, as in plain text. */
export function nothingKept(keep: string[] | undefined): string | undefined {
  return keep && JSON.stringify(Object.fromEntries(keep.map((field) => [field, null])));
}

function* shortParts(text: Text, length: number): Iterable<string> {
  for (const part of typeof text === 'string' ? [text] : text) {
    for (let at = 0; at < part.length; at += length) yield part.slice(at, at + length);
  }
}
