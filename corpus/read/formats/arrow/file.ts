// Arrow IPC, in its stream and file forms. Each batch is a group of rows.
import type { DataType, Field } from '@uwdata/flechette';
import { BLOCK_BYTES, type OpenSpan } from '../../blocks.js';
import { cutOff } from '../../containers/damage.js';
import type { ColumnFile, Row, RowGroup } from '../column-file.js';
import { Batch, nodesOf, type Node } from './batch.js';
import { readContents, readMessage, type Contents } from './messages.js';
import { openValues, sampleOf, typeOf, type Values } from './values.js';

const MAX_ROWS_AT_ONCE = 1024;

/** Finding the batches of a stream takes a read for each. */
let lastContents: { version?: string; contents: Contents } | undefined;

/** Throws if the schema is bad. Where the batches of the last `version` are is kept. */
export async function openArrow(
  span: OpenSpan,
  mayBeUnended: boolean,
  version?: string,
): Promise<ColumnFile> {
  const contents =
    version !== undefined && lastContents?.version === version
      ? lastContents.contents
      : await readContents(span);
  lastContents = { version, contents };
  const { schema, batches, dictionaries, isUnended } = contents;
  const damage = isUnended && !mayBeUnended ? cutOff('Arrow') : contents.damage;
  const { root, nodes } = nodesOf(schema.fields);
  const types = nodes.map(typeOf);

  async function openBatch(at: number, ofNodes: Node[]): Promise<Batch> {
    return new Batch(span, (await readMessage(span, at))!, ofNodes, schema.version ?? 0);
  }

  /** The values of each dictionary that has been read, and how many of `dictionaries` they take in. */
  const known = new Map<number, { values: unknown[]; upTo: number }>();
  async function dictionaryOf(id: number, type: DataType, group: number): Promise<unknown[]> {
    let { values, upTo } = known.get(id) ?? { values: [], upTo: 0 };
    for (; upTo < dictionaries.length && dictionaries[upTo].after <= group; upTo++) {
      if (dictionaries[upTo].id !== id) continue;
      const inner = nodesOf([{ name: 'value', type } as Field]).nodes;
      const batch = await openBatch(dictionaries[upTo].at, inner);
      const read = openValues(inner[0], { batch, wanted: () => true, dictionaryOf: async () => [] })!;
      values = (dictionaries[upTo].isDelta ? values : []).concat(await read(batch.rows));
    }
    known.set(id, { values, upTo });
    return values;
  }

  return {
    sample: sampleOf(root) as Row,
    typeOf: (column) => types[column],
    isUnended: isUnended && mayBeUnended,
    async groups(columns) {
      const groups: RowGroup[] = [];
      for (const { at, rows } of batches) {
        const bytes = columns.length > 0 ? await (await openBatch(at, nodes)).sizeOf(columns) : 0;
        groups.push({ rows, bytes, divisible: false });
      }
      return damage ? [...groups, { rows: 1, bytes: 0, divisible: false }] : groups;
    },
    async *read(group, columns) {
      if (damage && group === batches.length) throw damage;
      const batch = await openBatch(batches[group].at, nodes);
      const read = openValues(root, {
        batch,
        wanted: (column) => columns.includes(column),
        dictionaryOf: (id, type) => dictionaryOf(id, type, group),
      })!;
      try {
        yield* readRows(batch, read);
      } finally {
        await batch.close();
      }
    },
  };
}

/** Takes as many rows at once as make about a block, going by those before. */
async function* readRows(batch: Batch, read: Values): AsyncIterable<Row[]> {
  let step = 1;
  for (let left = batch.rows; left > 0;) {
    const before = batch.bytesRead;
    const count = Math.min(step, left);
    yield (await read(count)) as Row[];
    left -= count;
    step =
      batch.bytesRead - before < BLOCK_BYTES ? Math.min(2 * step, MAX_ROWS_AT_ONCE) : Math.ceil(step / 2);
  }
}
