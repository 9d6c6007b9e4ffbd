import type { CallOptions, Tokun } from '../index.js';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';
import { filesOf, readManifest } from './store/manifest.js';
import { readShard, type Slice } from './store/shard-reader.js';
import { checkFiles, checkPresent } from './verify.js';

export interface CorpusDocument {
  text: string;
  /** The record's own. A whole number too large for a `number` is a `bigint`. */
  id?: unknown;
  /** The input's name. */
  source: string;
  /** The line that its record started on, or its row in Parquet. From 1. */
  line: number;
}

/** Some of a document's text. */
export type TextPart = Pick<Slice, 'end'> & { text: string };

/** Every document of a corpus, in input order. Each shard's checksums are checked before it is read. */
export async function* decodeCorpus(
  tokun: Tokun,
  folder: string,
  options: CallOptions = {},
): AsyncGenerator<CorpusDocument, void> {
  let text = '';
  for await (const parts of decodeParts(tokun, folder, options)) {
    for (const part of parts) {
      text += part.text;
      if (!part.end) continue;
      const { id, source, line } = part.end;
      yield { text, ...(id !== undefined && { id: parseId(id) }), source, line };
      text = '';
    }
  }
}

/** The same, a batch at a time, with no document ever whole in memory. */
export async function* decodeParts(
  tokun: Tokun,
  folder: string,
  { signal }: CallOptions = {},
): AsyncIterable<TextPart[]> {
  const manifest = await readManifest(folder);
  const { model, tokenCharacters, maxBatchTokens } = tokun.info;
  if (manifest.model !== model || manifest.tokenCharacters !== tokenCharacters) {
    throw new TokunError(
      'model_mismatch',
      `${JSON.stringify(folder)} was embedded with ${JSON.stringify(manifest.model)}, not ${model}. Give its weights with --weights.`,
    );
  }
  await checkPresent(folder, manifest);

  const decode = async (slices: Slice[]): Promise<TextPart[]> =>
    (await tokun.decode(slices, { signal })).map((text, i) => ({ text, end: slices[i].end }));
  for (const shard of manifest.shards) {
    await checkFiles(folder, filesOf(shard), true);
    let [batch, tokens] = [[] as Slice[], 0];
    for await (const slice of readShard(folder, manifest, shard)) {
      batch.push(slice);
      if ((tokens += slice.embeddings.length / DIM || 1) < 8 * maxBatchTokens) continue;
      yield await decode(batch);
      [batch, tokens] = [[], 0];
    }
    yield await decode(batch);
  }
}

function parseId(json: string): unknown {
  const id: unknown = JSON.parse(json);
  return /^-?\d+$/.test(json) && !Number.isSafeInteger(id) ? BigInt(json) : id;
}
