// Each release's way of reading. A run goes on by the edition that began it, so that its shards agree.
import { COMPRESSIONS, type Compression } from './containers/decompress.js';

/** As `reader` in a plan and a manifest. tokun 0.1 wrote none. */
export type Reader = 1 | 2 | 3;
export const LATEST_READER = 3;

const TOKUN_0_1 = {
  compressions: ['gzip', 'zstd'] as readonly Compression[],
  /** The names of the layouts that it knows. */
  layouts: [] as readonly string[] | 'all',
  /** Zip, tar, Arrow, and Parquet inside compressed data. */
  opensArchives: false,
  limitsExpansion: false,
  /** Binary data and failed downloads are refused, unless `format` says that they are text. */
  doubtsText: false,
  /** A row that may or may not be a table's header stops the run. */
  doubtsHeaders: false,
  /** Excel's `sep=` line, Spark's backslashes, and headers that repeat. */
  knowsTableHabits: false,
  readsJsonTables: false,
  /** Lists of strings, chats and nested ids. */
  readsLists: false,
  /** With system prompts, tool calls and reasoning, and as bare lists or strings of JSON. */
  readsWholeChats: false,
  /** Of several fields, those that are null or absent are left out. */
  allowsSparseFields: false,
  readsJsonColumns: false,
  readsWet: false,
  /** Members' names that are not UTF-8 stay distinct. */
  escapesNames: false,
  allowsUnendedArrow: false,
  checksDeltaProtocol: false,
};
export type Edition = typeof TOKUN_0_1;

const TOKUN_0_2: Edition = {
  ...TOKUN_0_1,
  compressions: COMPRESSIONS,
  layouts: ['Delta table', 'Databricks job', 'saved dataset', 'folder of records'],
  opensArchives: true,
  limitsExpansion: true,
  doubtsText: true,
  doubtsHeaders: true,
  knowsTableHabits: true,
  readsJsonTables: true,
  readsLists: true,
};

const TOKUN_0_3: Edition = {
  ...TOKUN_0_2,
  layouts: 'all',
  readsWholeChats: true,
  allowsSparseFields: true,
  readsJsonColumns: true,
  readsWet: true,
  escapesNames: true,
  allowsUnendedArrow: true,
  checksDeltaProtocol: true,
};

const EDITIONS: Record<Reader, Edition> = { 1: TOKUN_0_1, 2: TOKUN_0_2, 3: TOKUN_0_3 };

/** The edition that some rules name, by default the latest. */
export function editionOf({ reader = LATEST_READER }: { reader?: Reader }): Edition {
  return EDITIONS[reader];
}
