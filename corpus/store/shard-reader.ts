// One shard's documents, in order, in constant memory. Its files have passed their checksums, but a
// manifest vouches for whatever its maker likes, so nothing in them is taken on trust.
import { joinLocation } from '../../io/locations.js';
import { bytesPerValue, dequantize, valuesOf } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { npyHeader } from '../../io/npy.js';
import { tokensFor } from '../../pipeline/text.js';
import { BlockReader, readBlocks } from '../read/blocks.js';
import { MAX_ID_BYTES } from '../read/document.js';
import { invalidFile } from './json-file.js';
import type { Manifest, Shard, StoredFile } from './manifest.js';
import { indexHeader, indexRowBytes, readIndexRow, type IndexRow } from './shard-index.js';

const SLICE_TOKENS = 1024;

export interface Slice {
  embeddings: Float32Array;
  /** On a document's last slice. `id` and `kept` are JSON, and `length` is the whole document's. */
  end?: {
    length: number;
    input: number;
    source: string;
    line: number;
    id: string | undefined;
    kept?: string;
  };
}

export async function* readShard(folder: string, manifest: Manifest, shard: Shard): AsyncIterable<Slice> {
  const { dtype, scale, tokenCharacters, align, inputs } = manifest;
  const rowBytes = DIM * bytesPerValue(dtype);
  const unfit = ({ name }: StoredFile): Error =>
    invalidFile(joinLocation(folder, name), 'does not fit the manifest');
  const open = ({ name }: StoredFile): BlockReader => new BlockReader(readBlocks(joinLocation(folder, name)));
  const embeddings = open(shard.embeddings);
  const index = open(shard.index);
  const ids = shard.ids && open(shard.ids);
  const keptLines = shard.kept && open(shard.kept);
  const hasKept = keptLines !== undefined;
  /** The line of JSON from `start` up to `end`, which is by default the end of the file. */
  const takeLine = async (
    file: StoredFile,
    reader: BlockReader,
    start: number,
    end = file.bytes,
  ): Promise<string> => {
    if (end < start || end - start > MAX_ID_BYTES) throw unfit(shard.index);
    const json = (await reader.take(end - start)).toString().trim();
    if (!isJson(json)) throw unfit(file);
    return json;
  };
  const checkHeader = async (
    file: StoredFile,
    reader: BlockReader,
    header: Buffer,
    rest: number,
  ): Promise<void> => {
    if (file.bytes !== header.length + rest || !header.equals(await reader.take(header.length))) {
      throw unfit(file);
    }
  };
  const rowAt = async (document: number): Promise<IndexRow | undefined> =>
    document < shard.documents ? readIndexRow(await index.take(indexRowBytes(hasKept))) : undefined;

  try {
    await checkHeader(shard.embeddings, embeddings, npyHeader(dtype, shard.tokens), shard.tokens * rowBytes);
    await checkHeader(
      shard.index,
      index,
      indexHeader(shard.documents, hasKept),
      shard.documents * indexRowBytes(hasKept),
    );
    let first = 0;
    for (let document = 0, entry = await rowAt(0), next; entry; entry = next) {
      next = await rowAt(++document);
      const { row, tokens, length, source, line } = entry;
      const fewest = tokensFor(length, tokenCharacters);
      const sound = row === first && length >= 0 && tokens >= fewest && tokens <= (align ? length : fewest);
      first += tokens;
      if (!sound || first > shard.tokens || !(source in inputs)) throw unfit(shard.index);
      const id = ids && (await takeLine(shard.ids!, ids, entry.id_offset, next?.id_offset));
      const kept =
        keptLines && (await takeLine(shard.kept!, keptLines, entry.kept_offset, next?.kept_offset));
      if (kept !== undefined && !kept.startsWith('{"')) throw unfit(shard.kept!);
      const end = {
        length,
        input: source,
        source: inputs[source].name,
        line,
        id: id === 'null' ? undefined : id,
        kept,
      };

      for (let done = 0, last = false; !last; done += SLICE_TOKENS) {
        const count = Math.min(SLICE_TOKENS, tokens - done);
        last = done + count === tokens;
        yield {
          embeddings: dequantize(valuesOf(await embeddings.take(count * rowBytes), dtype), scale),
          end: last ? end : undefined,
        };
      }
    }
    if (first !== shard.tokens) throw unfit(shard.index);
  } finally {
    await Promise.all([embeddings.close(), index.close(), ids?.close(), keptLines?.close()]);
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return !/[\r\n]/.test(text);
  } catch {
    return false;
  }
}
