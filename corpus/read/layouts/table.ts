// Every layout of a folder or an archive that tokun knows: the marker that shows it, and then either which of its
// files are not its rows, or a refusal. To teach tokun another, add a row.
import picomatch from 'picomatch';
import { z } from 'zod';
import { TokunError } from '../../../pipeline/errors.js';
import { editionOf } from '../editions.js';
import type { ReadRules } from '../input.js';
import { besideRecords, isAccessory } from './accessories.js';
import { deadDeltaFiles } from './delta.js';
import { outsideConfig, outsideSnapshot } from './hub.js';
import { Unreadable, type Listing } from './listing.js';
import { unsavedFiles } from './saved-dataset.js';
import { uncommittedFiles, unstreamedFiles } from './spark.js';
import { sidecars } from './webdataset.js';

export const omissionSchema = z.object({
  name: z.string(),
  /** Completes "left out, as". */
  reason: z.string(),
});
/** A file of a folder or an archive that is not read. */
export type Omission = z.output<typeof omissionSchema>;

export const NOT_DATA = 'not data';

interface Layout {
  name: string;
  /** Matches a path that shows it. The first group is the layout's folder, and without one that is the top. */
  marker: RegExp;
  /** Gives the files that are not its rows, or throws an Unreadable. */
  leaveOut(folder: Listing, rules: ReadRules): Promise<string[]> | string[];
  reason?: string;
  wayOut?: string;
}

const pipeFrom = (tool: string): string => `Pipe its rows in as JSON lines, from ${tool}`;

function refuse(): never {
  throw new Unreadable('has a layout that tokun does not read');
}

const HUB_CLONE = 'Hub dataset';

/** In order: a layout does not see the files that one before it has left out. */
const LAYOUTS: Layout[] = [
  {
    name: 'Hub cache',
    marker: /^(.*\/|)(snapshots\/[0-9a-f]{40}\/|blobs\/[0-9a-f]{40}([0-9a-f]{24})?(\.incomplete)?$)/,
    leaveOut: outsideSnapshot,
    reason: "not in the Hub cache's current snapshot",
    wayOut: 'Name one of the folders in its snapshots',
  },
  {
    name: 'Delta table',
    marker: /^(.*\/|)_delta_log\/\d{20}\./,
    leaveOut: deadDeltaFiles,
    reason: "not in the Delta table's latest version",
    wayOut: `${pipeFrom("deltalake or DuckDB's delta_scan")}, or save them as plain Parquet`,
  },
  {
    name: 'Iceberg table',
    marker: /^(.*\/|)metadata\/(v\d+|\d{5,}-[^/]+?)(\.gz)?\.metadata\.json(\.gz)?$/,
    leaveOut: refuse,
    wayOut: pipeFrom("PyIceberg or DuckDB's iceberg_scan"),
  },
  {
    name: 'Hudi table',
    marker: /^(.*\/|)\.hoodie(\/|$|_partition_metadata)/,
    leaveOut: refuse,
    wayOut: pipeFrom('Spark or hudi-rs'),
  },
  {
    name: 'MDS dataset',
    marker: /^(.*\/|)shard\.\d{5,}\.mds(\.\w+)?$/,
    leaveOut: refuse,
    wayOut: pipeFrom("MosaicML's StreamingDataset"),
  },
  {
    name: 'Spark stream',
    marker: /^(.*\/|)_spark_metadata\/\d+(\.compact)?$/,
    leaveOut: unstreamedFiles,
    reason: "not in Spark's _spark_metadata",
    wayOut: pipeFrom('Spark'),
  },
  {
    name: 'Databricks job',
    marker: /^(.*\/|)_(committed|started)_\d+$/,
    leaveOut: uncommittedFiles,
    reason: 'replaced or never committed',
    wayOut: pipeFrom('Spark'),
  },
  {
    name: 'saved dataset',
    marker: /(?:^|\/)(?:state|dataset_dict)\.json$/,
    leaveOut: unsavedFiles,
    reason: 'left by an earlier save_to_disk',
    wayOut: 'To read the rest, name its Arrow files',
  },
  {
    name: HUB_CLONE,
    marker: /^(.*\/|)(README\.md|\.gitattributes)$/,
    leaveOut: outsideConfig,
    reason: "not in the dataset's config (`config` chooses another)",
    wayOut: 'Choose a config with `config`, or name its files with a glob',
  },
  {
    name: 'WebDataset',
    marker: /\.(?:txt|text|json)(?:\.\w+)?$/i,
    leaveOut: sidecars,
    reason: "a WebDataset's sidecars (`split` file makes one document of each sample)",
  },
  { name: 'folder of records', marker: /./s, leaveOut: besideRecords },
];

/** Why each file that is not data is left out, by its path. Throws at a layout that cannot be read rightly. */
export async function findLeftOut(listing: Listing, rules: ReadRules): Promise<Map<string, string>> {
  const { layouts } = editionOf(rules);
  const isExcluded = excluder(rules);
  const sorted = { ...listing, paths: listing.paths.toSorted(), hidden: listing.hidden.toSorted() };
  const all = new Set(listing.paths);
  const shown = [...sorted.paths, ...sorted.hidden].filter((path) => !isExcluded(path));
  const reasons = new Map<string, string>();
  let hasConfig = false;

  for (const layout of LAYOUTS.filter(({ name }) => layouts === 'all' || layouts.includes(name))) {
    const markers = shown.filter((path) => !reasons.has(path) && layout.marker.test(path));
    const roots = new Set(markers.map((path) => layout.marker.exec(path)![1] ?? ''));
    for (const root of [...roots].sort()) {
      const folder = within(sorted, root);
      // Whether a folder holds records does not depend on which of them count.
      if (layout.reason) folder.paths = folder.paths.filter((path) => !reasons.has(root + path));
      for (const path of await apply(layout, folder, rules)) {
        const isRows = layout.reason && !isAccessory(root + path, all);
        reasons.set(root + path, isRows ? layout.reason! : NOT_DATA);
        hasConfig ||= layout.name === HUB_CLONE;
      }
    }
  }
  if (rules.config !== undefined && listing.kind === 'folder' && !hasConfig) {
    const folder = JSON.stringify(listing.name);
    throw new TokunError('invalid_setting', `${folder} has no dataset card, and so no \`config\`.`);
  }
  for (const path of listing.paths.filter(isExcluded)) reasons.set(path, EXCLUDED);
  return reasons;
}

export const EXCLUDED = '`exclude` says';

/** Whether `exclude` matches a path, from any of its folders on. */
export function excluder({ exclude = [] }: ReadRules): (path: string) => boolean {
  const patterns = exclude.flatMap((pattern) => [pattern, `**/${pattern}`, `**/${pattern}/**`]);
  const matches = picomatch(patterns, { dot: true });
  return (path) => matches(path.replace(/^(\.{0,2}\/)+/, ''));
}

async function apply(layout: Layout, folder: Listing, rules: ReadRules): Promise<string[]> {
  try {
    return await layout.leaveOut(folder, rules);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    if (folder.isPartial && layout.leaveOut !== refuse) return []; // what it lacks may come later
    const subject = `The ${layout.name} ${JSON.stringify(folder.name)}`;
    throw new TokunError('file_error', `${subject} ${error.message}. ${layout.wayOut}.`);
  }
}

/** One folder of a listing whose paths are sorted. `root` is empty, or ends in `/`. */
function within(listing: Listing, root: string): Listing {
  const inside = (paths: string[]): string[] => {
    const found = [];
    for (let at = firstFrom(paths, root); paths.at(at)?.startsWith(root); at++) {
      found.push(paths[at].slice(root.length));
    }
    return found;
  };
  return {
    ...listing,
    name: root ? `${listing.name.replace(/\/$/, '')}/${root.slice(0, -1)}` : listing.name,
    paths: inside(listing.paths),
    hidden: inside(listing.hidden),
    locate: (path) => listing.locate(root + path),
  };
}

/** By bisection, since a table may have a marker in each of many thousands of folders. */
function firstFrom(sorted: string[], start: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < start) low = middle + 1;
    else high = middle;
  }
  return low;
}
