// The buffers of one Arrow batch, each as a stream. A batch can be gigabytes, so it is never in memory whole.
import type { DataType, Field, RecordBatch } from '@uwdata/flechette';
import { BlockReader, type ByteStream, type OpenSpan } from '../../blocks.js';
import { cutOff } from '../../containers/damage.js';
import { decompress } from '../../containers/decompress.js';
import type { Message } from './messages.js';

/** The numbers that Arrow's Schema.fbs gives the types. flechette adds the first. */
export const TYPE = {
  dictionary: -1,
  null: 1,
  int: 2,
  float: 3,
  binary: 4,
  utf8: 5,
  bool: 6,
  decimal: 7,
  date: 8,
  time: 9,
  timestamp: 10,
  list: 12,
  struct: 13,
  union: 14,
  fixedBinary: 15,
  fixedList: 16,
  map: 17,
  duration: 18,
  largeBinary: 19,
  largeUtf8: 20,
  largeList: 21,
  runEnds: 22,
  binaryView: 23,
  utf8View: 24,
  listView: 25,
  largeListView: 26,
} as const;
export const STRINGS: number[] = [TYPE.binary, TYPE.utf8, TYPE.largeBinary, TYPE.largeUtf8];
export const VIEWS: number[] = [TYPE.binaryView, TYPE.utf8View];
const V5 = 4;
const CODECS = ['lz4', 'zstd'] as const;
/** Of the rows that are read at once. */
const MAX_READ_BYTES = 2 ** 30;

type Region = RecordBatch['regions'][number];
/** Takes the next `count` bytes of a buffer, after dropping `skip`. */
type Take = (count: number, skip?: number) => Promise<Buffer>;

/** A field of the schema. Its number is its place in a batch's list of them, which is depth first. */
export interface Node {
  number: number;
  name: string;
  type: DataType;
  children: Node[];
  isJson?: boolean;
}

/** `root` is a struct of the top-level fields, and has no number. */
export function nodesOf(fields: Field[]): { root: Node; nodes: Node[] } {
  const nodes: Node[] = [];
  const visit = ({ name, type, metadata }: Field): Node => {
    const isJson = metadata?.get('ARROW:extension:name') === 'arrow.json';
    const node: Node = { number: nodes.length, name: name ?? '', type, children: [], isJson };
    nodes.push(node);
    if ('children' in type) node.children = type.children.map(visit);
    return node;
  };
  return {
    nodes,
    root: {
      number: -1,
      name: '',
      type: { typeId: TYPE.struct, children: fields },
      children: fields.map(visit),
    },
  };
}

/** Without the data buffers of a view, whose number each batch gives. */
function countBuffers(type: DataType, version: number): number {
  if (type.typeId === TYPE.null || type.typeId === TYPE.runEnds) return 0;
  if (type.typeId === TYPE.struct || type.typeId === TYPE.fixedList) return 1;
  if (type.typeId === TYPE.union) return 1 + type.mode + Number(version < V5);
  return [...STRINGS, TYPE.listView, TYPE.largeListView].includes(type.typeId) ? 3 : 2;
}

export class Batch {
  readonly rows: number;
  /** How much its buffers have given. */
  bytesRead = 0;
  private readonly layout: RecordBatch;
  /** Each node's buffers: first the bits that say which values are not null, then what its type needs. */
  private readonly buffers: Region[][];
  /** What `readAt` is streaming for each node, has streamed before, and holds. */
  private readonly places = new Map<Node, { region: Region; at: number; take: Take }>();
  private readonly streamed = new Set<Region>();
  private readonly held = new Map<Region, Buffer>();
  private readonly readers: BlockReader[] = [];

  constructor(
    private readonly span: OpenSpan,
    private readonly message: Message,
    nodes: Node[],
    version: number,
  ) {
    this.layout = message.batch!;
    this.rows = this.layout.length ?? 0;
    const regions = [...this.layout.regions];
    const variadic = [...this.layout.variadic];
    this.buffers = nodes.map(({ type }) =>
      regions.splice(
        0,
        countBuffers(type, version) + (VIEWS.includes(type.typeId) ? (variadic.shift() ?? 0) : 0),
      ),
    );
    const fits = ({ offset, length }: Region): boolean =>
      offset >= 0 && length >= 0 && message.body + offset + length <= message.end;
    if (nodes.length !== this.layout.nodes.length || regions.length > 0 || !this.layout.regions.every(fits)) {
      throw new Error('a batch does not fit the schema');
    }
  }

  hasNulls({ number }: Node): boolean {
    return number >= 0 && this.layout.nodes[number].nullCount !== 0;
  }

  /** One of a node's buffers, from its start. */
  open({ number }: Node, buffer: number): Take {
    const reader = new BlockReader(this.stream(this.buffers[number][buffer]));
    this.readers.push(reader);
    return async (count, skip = 0) => {
      if (!(count >= 0 && skip >= 0)) throw new Error('its offsets are wrong');
      if (count > MAX_READ_BYTES) throw new Error('its rows are too large');
      if (skip > 0) await reader.skip(skip);
      const bytes = await reader.take(count);
      if (bytes.length < count) throw new Error('a buffer is too short');
      this.bytesRead += count;
      return bytes;
    };
  }

  /**
   * Any bytes of one of a node's buffers, or undefined if it has no such buffer. Views mostly come in order, so
   * the buffer is streamed. After a step back, it is held whole.
   */
  async readAt(node: Node, buffer: number, offset: number, count: number): Promise<Buffer | undefined> {
    const region = this.buffers[node.number].at(buffer);
    if (!region) return undefined;
    let place = this.places.get(node);
    if (!this.held.has(region) && (place?.region !== region || offset < place.at)) {
      if (this.streamed.has(region)) {
        const { bytes } = await this.sizeOfBuffer(region);
        this.held.set(region, await this.open(node, buffer)(bytes));
      } else this.places.set(node, (place = { region, at: 0, take: this.open(node, buffer) }));
      this.streamed.add(region);
    }
    const whole = this.held.get(region);
    if (whole) return offset + count <= whole.length ? whole.subarray(offset, offset + count) : undefined;
    const skip = offset - place!.at;
    place!.at = offset + count;
    return place!.take(count, skip);
  }

  /** Frees the decoders of its buffers. */
  async close(): Promise<void> {
    for (const reader of this.readers) await reader.close();
  }

  /** About how many bytes the given nodes' values take, once decompressed. */
  async sizeOf(numbers: number[]): Promise<number> {
    let total = 0;
    for (const number of numbers) {
      const buffers = this.buffers[number];
      for (const region of buffers.slice(buffers.length > 2 ? 2 : 1)) {
        total += (await this.sizeOfBuffer(region)).bytes;
      }
    }
    return total;
  }

  /** In a compressed batch, a buffer starts with its size, or with -1 if it was left as it is. */
  private async sizeOfBuffer({ offset, length }: Region): Promise<{ bytes: number; packed?: boolean }> {
    const start = this.message.body + offset;
    if (!this.layout.compression || length < 8 || start + 8 > this.span.bytes) return { bytes: length };
    const bytes = Number((await this.span.read(start, start + 8)).readBigInt64LE());
    return bytes === -1 ? { bytes: length - 8, packed: false } : { bytes, packed: true };
  }

  private async *stream(region: Region): ByteStream {
    if (this.message.end > this.span.bytes) throw cutOff('Arrow');
    const { packed } = await this.sizeOfBuffer(region);
    const start = this.message.body + region.offset;
    const blocks = this.span.stream(packed === undefined ? start : start + 8, start + region.length);
    const codec = packed ? CODECS.at(this.layout.compression!.codec) : undefined;
    if (packed && !codec) throw new Error('its compression is not known');
    yield* decompress(blocks, codec);
  }
}
