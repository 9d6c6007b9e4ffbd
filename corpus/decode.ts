import { randomUUID } from 'node:crypto';
import type { CallOptions, Tokun } from '../index.js';
import { DIM } from '../pipeline/embeddings.js';
import { TokunError } from '../pipeline/errors.js';
import { countCharacters } from '../pipeline/text.js';
import { filesOf, readManifest } from './store/manifest.js';
import { readShard, type Slice } from './store/shard-reader.js';
import { checkFiles, checkPresent } from './verify.js';

export interface CorpusDocument {
  text: string;
  /** The record's own. A whole number too large for a `number` is a `bigint`. */
  id?: unknown;
  /** The fields that `keep` named, with numbers as in `id`. One that the record lacked is null. */
  kept?: Record<string, unknown>;
  /** The input's name. */
  source: string;
  /** The line that its record started on, or its row in Parquet, Arrow and pandas' JSON. From 1. */
  line: number;
}

/** Some of a document's text. */
export type TextPart = Pick<Slice, 'end'> & { text: string };

/**
 * Every document of a corpus, in input order. Each shard's checksums are checked before it is read. A corpus
 * that other shipped weights made is decoded with those.
 *
 * @example
 * for await (const { text, source, line } of decodeCorpus(tokun, 'shards')) console.log(source, line, text);
 */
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
      const { id, kept, source, line } = part.end;
      const document: CorpusDocument = { text, source, line };
      if (id !== undefined) document.id = parseId(id);
      if (kept !== undefined) document.kept = parseId(kept) as CorpusDocument['kept'];
      yield document;
      text = '';
    }
  }
}

/** The same, a batch at a time, with no document ever whole in memory. */
export async function* decodeParts(
  loaded: Tokun,
  folder: string,
  { signal }: CallOptions = {},
): AsyncIterable<TextPart[]> {
  const manifest = await readManifest(folder);
  const { model, tokenCharacters, align } = manifest;
  if (!loaded.models.some((known) => known.model === model && known.tokenCharacters === tokenCharacters)) {
    throw new TokunError(
      'model_mismatch',
      `${JSON.stringify(folder)} was embedded with ${JSON.stringify(model)}, not ${loaded.info.model}. Load the weights that made it.`,
    );
  }
  await checkPresent(folder, manifest);
  const tokun = await loaded.forModel(model);

  /** Characters of the current document so far. */
  let decoded = 0;
  async function decode(slices: Slice[]): Promise<TextPart[]> {
    // Only a document's last slice shows where it ends, so each is decoded as if full, and the padding cut then.
    const full = slices.map(({ embeddings }) => ({
      embeddings,
      length: (embeddings.length / DIM) * tokenCharacters,
    }));
    return (await tokun.decode(full, { align, signal })).map((text, i) => {
      const { end } = slices[i];
      decoded += align ? countCharacters(text) : full[i].length;
      if (!end) return { text };
      const padding = decoded - end.length;
      decoded = 0;
      return { text: dropLast(text, padding), end };
    });
  }
  for (const shard of manifest.shards) {
    await checkFiles(folder, filesOf(shard), true);
    let batch: Slice[] = [];
    let tokens = 0;
    for await (const slice of readShard(folder, manifest, shard)) {
      batch.push(slice);
      tokens += slice.embeddings.length / DIM || 1;
      if (tokens < 4 * tokun.info.maxBatchTokens) continue;
      yield await decode(batch);
      batch = [];
      tokens = 0;
    }
    yield await decode(batch);
  }
}

function dropLast(text: string, characters: number): string {
  let end = text.length;
  for (let left = characters; left > 0 && end > 0; left--) {
    end -= (text.codePointAt(end - 2) ?? 0) > 0xffff ? 2 : 1;
  }
  return text.slice(0, end);
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** An id from its JSON. At any depth, a whole number too large for a `number` is a `bigint`. */
export function parseId(json: string): unknown {
  if (!/\d{16}/.test(json)) return JSON.parse(json);
  const mark = randomUUID();
  const marked = json.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}
