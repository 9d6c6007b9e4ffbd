// One shard's documents, in order, in constant memory. Its files have passed their checksums, but a
// manifest vouches for whatever its maker likes, so nothing in them is taken on trust.
import { join } from 'node:path';
import { bytesPerValue, dequantize, valuesOf } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { npyHeader } from '../../io/npy.js';
import { tokensFor } from '../../pipeline/text.js';
import { BlockReader, readBlocks } from '../read/blocks.js';
import { MAX_ID_BYTES } from '../read/document.js';
import { invalidFile } from './json-file.js';
import type { Manifest, Shard, StoredFile } from './manifest.js';
import { INDEX_ROW_BYTES, indexHeader, readIndexRow, type IndexRow } from './shard-index.js';

const SLICE_TOKENS = 1024;

export interface Slice {
  embeddings: Float32Array;
  /** On a document's last slice. `id` is JSON, and `length` is the whole document's. */
  end?: { length: number; input: number; source: string; line: number; id: string | undefined };
}

export async function* readShard(folder: string, manifest: Manifest, shard: Shard): AsyncIterable<Slice> {
  const { dtype, scale, tokenCharacters, align, inputs } = manifest;
  const rowBytes = DIM * bytesPerValue(dtype);
  const unfit = ({ name }: StoredFile): Error => invalidFile(join(folder, name), 'does not fit the manifest');
  const open = ({ name }: StoredFile): BlockReader => new BlockReader(readBlocks(join(folder, name)));
  const [embeddings, index, ids] = [open(shard.embeddings), open(shard.index), shard.ids && open(shard.ids)];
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
    document < shard.documents ? readIndexRow(await index.take(INDEX_ROW_BYTES)) : undefined;

  try {
    await checkHeader(shard.embeddings, embeddings, npyHeader(dtype, shard.tokens), shard.tokens * rowBytes);
    await checkHeader(shard.index, index, indexHeader(shard.documents), shard.documents * INDEX_ROW_BYTES);
    let first = 0;
    for (let document = 0, entry = await rowAt(0), next; entry; entry = next) {
      next = await rowAt(++document);
      const { row, tokens, length, source, line } = entry;
      const idBytes = shard.ids ? (next?.id_offset ?? shard.ids.bytes) - entry.id_offset : 0;
      const fewest = tokensFor(length, tokenCharacters);
      const sound = row === first && length >= 0 && tokens >= fewest && tokens <= (align ? length : fewest);
      if (
        !sound ||
        (first += tokens) > shard.tokens ||
        !(source in inputs) ||
        idBytes < 0 ||
        idBytes > MAX_ID_BYTES
      ) {
        throw unfit(shard.index);
      }
      const id = (await ids?.take(idBytes))?.toString().trim();
      if (id !== undefined && !isJson(id)) throw unfit(shard.ids!);

      for (let done = 0, last = false; !last; done += SLICE_TOKENS) {
        const count = Math.min(SLICE_TOKENS, tokens - done);
        last = done + count === tokens;
        yield {
          embeddings: dequantize(valuesOf(await embeddings.take(count * rowBytes), dtype), scale),
          end: last
            ? { length, input: source, source: inputs[source].name, line, id: id === 'null' ? undefined : id }
            : undefined,
        };
      }
    }
    if (first !== shard.tokens) throw unfit(shard.index);
  } finally {
    await Promise.all([embeddings.close(), index.close(), ids?.close()]);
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
