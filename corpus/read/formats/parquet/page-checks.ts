// hyparquet believes every count in a page, so a wrong one could make it loop for ever or fill gigabytes.
import type { PageHeader } from 'hyparquet';
import type { readPage } from 'hyparquet/src/column.js';
import { deltaBinaryUnpack } from 'hyparquet/src/delta.js';
import { readRleBitPackedHybrid } from 'hyparquet/src/encoding.js';
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from 'hyparquet/src/schema.js';
import { readVarInt } from 'hyparquet/src/thrift.js';

export const MAX_PAGE_BYTES = 2 ** 30;
/** Writers pad a page's last run, by less than this. */
const MAX_PADDING = 1024;
const MAX_DELTA_BLOCK = 2 ** 16;

interface Reader {
  view: DataView;
  offset: number;
}

/** Of a data page, which is its repetition levels, its definition levels, and then the values. Throws. */
export function checkCounts(
  view: DataView,
  header: PageHeader,
  { schemaPath, type }: Parameters<typeof readPage>[2],
): void {
  const { data_page_header: v1, data_page_header_v2: v2 } = header;
  const page = v1 ?? v2;
  const lengths = v2 ? [v2.repetition_levels_byte_length, v2.definition_levels_byte_length] : [];
  const counts = v2 ? [...lengths, v2.num_nulls, v2.num_values - v2.num_nulls] : [];
  if (!page || (v1 && v2) || !counts.every((count) => Number.isInteger(count) && count >= 0)) {
    throw new Error("a page's header is wrong");
  }
  const { num_values: values, encoding } = page;

  const maxima = [getMaxRepetitionLevel(schemaPath), getMaxDefinitionLevel(schemaPath)];
  let start = 0;
  let levelsStart = 0;
  for (const [i, max] of maxima.entries()) {
    if (max === 0 && (v1 || i > 0)) continue;
    levelsStart = v2 ? start : start + 4;
    if (max > 0) checkRuns({ view, offset: levelsStart }, bitsOf(max), values);
    start = levelsStart + (v2 ? lengths[i] : view.getUint32(start, true));
  }
  const reader = { view, offset: start };

  if (encoding?.startsWith('DELTA_')) {
    const levels = new Array<number>(v1 && maxima[1] > 0 ? values : 0);
    readRleBitPackedHybrid({ view, offset: levelsStart }, bitsOf(maxima[1]), levels, 0);
    checkDeltas(
      reader,
      encoding,
      values - (v2?.num_nulls ?? levels.filter((level) => level !== maxima[1]).length),
    );
  } else if (/^RLE$|_DICTIONARY$/.test(encoding) && start < view.byteLength) {
    if ((encoding === 'RLE') !== (type === 'BOOLEAN')) throw new Error("a page's encoding is wrong");
    if (encoding === 'RLE') checkRuns({ view, offset: start + 4 }, 1, values);
    else checkRuns({ view, offset: start + 1 }, view.getUint8(start), values);
  }
}

function bitsOf(level: number): number {
  return 32 - Math.clz32(level);
}

function checkRuns(reader: Reader, bits: number, values: number): void {
  for (let seen = 0; seen < values && reader.offset < reader.view.byteLength;) {
    const run = readVarInt(reader);
    const packed = (run & 1) === 1;
    const count = (run >>> 1) * (packed ? 8 : 1);
    if ((seen += count) > values + MAX_PADDING) throw new Error('a run is longer than its page');
    // hyparquet takes a byte even for a packed run that has none.
    reader.offset += packed ? Math.max((count * bits) / 8, 1) : Math.ceil(bits / 8);
  }
}

/** DELTA_BYTE_ARRAY has two runs of numbers: how much each string shares with the last, and how much it adds. */
function checkDeltas(reader: Reader, encoding: string, count: number): void {
  checkDeltaHeader({ ...reader });
  if (encoding !== 'DELTA_BYTE_ARRAY') return;
  const shared = new Int32Array(count);
  const added = new Int32Array(count);
  deltaBinaryUnpack(reader, count, shared);
  checkDeltaHeader({ ...reader });
  deltaBinaryUnpack(reader, count, added);
  let length = 0;
  let total = 0;
  for (let i = 0; i < count; i++) {
    if (shared[i] < 0 || shared[i] > length || added[i] < 0) throw new Error("a string's length is wrong");
    length = shared[i] + added[i];
    if ((total += length) > MAX_PAGE_BYTES) throw new Error('a page is over 1 GiB');
  }
}

/** With a size below zero, the decoder would step backwards. */
function checkDeltaHeader(reader: Reader): void {
  const block = readVarInt(reader);
  const miniblocks = readVarInt(reader);
  if (block > 0 && block <= MAX_DELTA_BLOCK && miniblocks > 0 && (block / miniblocks) % 8 === 0) return;
  throw new Error("a delta page's blocks are wrong");
}
