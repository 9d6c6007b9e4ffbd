// A checkpoint of a Delta log, which is Parquet.
import { bytesOf } from '../../../io/bytes.js';
import type { OpenSpan } from '../blocks.js';
import { lookUp } from '../formats/fields.js';
import { openParquet } from '../formats/parquet/file.js';

const FIELDS = ['add.path', 'add.deletionVector.storageType', 'sidecar.path'];

/** Its rows, in the shape that the log's JSON gives them. */
export async function readCheckpoint(span: OpenSpan): Promise<unknown[]> {
  const file = await openParquet(span);
  const columns = FIELDS.map((field) => lookUp(file.sample, field)).filter(
    (column) => typeof column === 'string',
  );
  const actions = [];
  for (const [group, { rows }] of (await file.groups(columns.map(Number))).entries()) {
    for await (const block of file.read(group, columns.map(Number), 0, rows)) {
      for (const row of block) {
        const [path, deletionVector, sidecar] = FIELDS.map(
          (field) => lookUp(row, field) as Uint8Array | null,
        );
        if (path) actions.push({ add: { path: String(bytesOf(path)), deletionVector } });
        if (sidecar) actions.push({ sidecar: { path: String(bytesOf(sidecar)) } });
      }
    }
  }
  return actions;
}
