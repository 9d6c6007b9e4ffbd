// A checkpoint of a Delta log, which is Parquet.
import type { OpenSpan } from '../blocks.js';
import { columnsIn } from '../formats/column-values.js';
import { lookUp } from '../formats/fields.js';
import { toJson } from '../formats/json-values.js';
import { openParquet } from '../formats/parquet/file.js';

const FIELDS = [
  'add.path',
  'add.deletionVector.storageType',
  'sidecar.path',
  'protocol',
  'metaData.schemaString',
  'metaData.partitionColumns',
  'metaData.configuration',
];

/** Its rows, in the shape that the log's JSON gives them. */
export async function readCheckpoint(span: OpenSpan): Promise<unknown[]> {
  const file = await openParquet(span);
  const columns = FIELDS.flatMap((field) => columnsIn(lookUp(file.sample, field)));
  const actions: unknown[] = [];
  for (const [group, { rows }] of (await file.groups(columns)).entries()) {
    for await (const block of file.read(group, columns, 0, rows)) {
      for (const row of block) actions.push(JSON.parse(toJson(row)));
    }
  }
  return actions;
}
