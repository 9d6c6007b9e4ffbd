// A Delta table keeps its old files beside its present ones. Only its log tells them apart.
import { posix } from 'node:path';
import { z } from 'zod';
import { OpenSpan } from '../blocks.js';
import { editionOf } from '../editions.js';
import { DEFAULT_FIELDS, quoted, startsAt } from '../formats/fields.js';
import { wantedFields, type ReadRules } from '../input.js';
import {
  parseLines,
  readIndex,
  readLog,
  unescapeUri,
  unlisted,
  Unreadable,
  type Listing,
} from './listing.js';

const VERSIONED = /^_delta_log\/(\d{20})\.(json$|checkpoint\.)/;
const CHECKPOINT = /\.checkpoint(?:\.\d+\.(\d+))?\.parquet$/;
/** Reader features that change nothing in the files, or whose use is looked for. */
const HARMLESS =
  /^(timestampNtz|vacuumProtocolCheck|typeWidening|variantType|columnMapping|deletionVectors|v2Checkpoint)(-preview)?$/;

const fileSchema = z.object({ path: z.string(), deletionVector: z.unknown().optional() }).nullish();
const names = z.array(z.string()).nullish();
const actionSchema = z.object({
  add: fileSchema,
  remove: fileSchema,
  sidecar: fileSchema,
  protocol: z.object({ minReaderVersion: z.number(), readerFeatures: names }).nullish(),
  metaData: z
    .object({
      schemaString: z.string().nullish(),
      partitionColumns: names,
      configuration: z.record(z.string(), z.unknown()).nullish(),
    })
    .nullish(),
});
type Action = z.output<typeof actionSchema>;

/** The files that are not in the latest version. It replays the commits since the last checkpoint. */
export async function deadDeltaFiles(table: Listing, rules: ReadRules): Promise<string[]> {
  const isChecked = editionOf(rules).checksDeltaProtocol;
  /** Whether each file has rows that were deleted in place. */
  const files = new Map<string, boolean>();
  const pathOf = ({ path }: { path: string }): string => posix.normalize(unescapeUri(path));
  const latest: Action = {};
  for (const path of neededLogs(table.paths, isChecked)) {
    const actions = await readLog(path, () => readActions(table, path));
    for (const { remove } of actions) if (remove) files.delete(pathOf(remove));
    for (const { add, sidecar, protocol, metaData } of actions) {
      if (sidecar) throw new Unreadable('has a version 2 checkpoint');
      if (add) files.set(pathOf(add), Boolean(add.deletionVector));
      latest.protocol = protocol ?? latest.protocol;
      latest.metaData = metaData ?? latest.metaData;
    }
  }
  if ([...files.values()].includes(true)) throw new Unreadable('has deletion vectors');
  if (isChecked) checkFeatures(latest, rules);
  return unlisted(table, new Set(files.keys()));
}

/** The last checkpoint that has all its parts, and every commit after it. */
function neededLogs(paths: string[], isChecked: boolean): string[] {
  const versionOf = (path: string): number => Number(VERSIONED.exec(path)![1]);
  const logs = paths.filter((path) => VERSIONED.test(path));
  const checkpoints = logs.filter((path) => CHECKPOINT.test(path));
  const sizeOf = (path: string): number => Number(CHECKPOINT.exec(path)![1] ?? 1);
  const partsOf = (path: string): string[] =>
    checkpoints.filter((other) => versionOf(other) === versionOf(path) && sizeOf(other) === sizeOf(path));
  const checkpoint = checkpoints.findLast((path) => !isChecked || partsOf(path).length >= sizeOf(path));

  const first = checkpoint ? versionOf(checkpoint) + 1 : 0;
  const later = logs.filter((path) => versionOf(path) >= first);
  const commits = later.filter((path) => !path.includes('.checkpoint.'));
  const hasGap = commits.some((path, i) => versionOf(path) !== first + i);
  if (hasGap || later.some((path) => versionOf(path) >= first + commits.length)) {
    const cause =
      later.length > commits.length ? ', and its last checkpoint is incomplete or of version 2' : '';
    throw new Unreadable(`lacks some of its log${cause}`);
  }
  return [...(checkpoint ? partsOf(checkpoint) : []), ...commits];
}

function checkFeatures({ protocol, metaData }: Action, rules: ReadRules): void {
  if (protocol && protocol.minReaderVersion > 3) {
    throw new Unreadable(`needs version ${protocol.minReaderVersion} of the reader protocol`);
  }
  const feature = protocol?.readerFeatures?.find((name) => !HARMLESS.test(name));
  if (feature) throw new Unreadable(`needs the reader feature ${quoted(feature)}`);
  if (/"type":\s*"variant"/.test(metaData?.schemaString ?? '')) {
    throw new Unreadable('needs the reader feature "variantType"');
  }
  if ((metaData?.configuration?.['delta.columnMapping.mode'] ?? 'none') !== 'none') {
    throw new Unreadable("uses column mapping, so its files do not have its columns' names");
  }
  const text = rules.field === undefined ? DEFAULT_FIELDS : wantedFields(rules);
  const wanted = [...text, rules.idField ?? 'id', ...(rules.keep ?? [])];
  const partition = metaData?.partitionColumns?.find((name) => wanted.some((field) => startsAt(field, name)));
  if (partition) throw new Unreadable(`has ${quoted(partition)} as a partition column, which its files lack`);
}

async function readActions(table: Listing, path: string): Promise<Action[]> {
  const schema = z.array(actionSchema);
  if (path.endsWith('.json')) return schema.parse(parseLines(await readIndex(table, path)));
  const { readCheckpoint } = await import('./delta-checkpoint.js');
  const file = await OpenSpan.open(await table.locate(path));
  return schema.parse(await readCheckpoint(file).finally(() => file.close()));
}
