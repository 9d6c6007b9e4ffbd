// The files that a dataset's writer leaves beside its data: descriptions, scripts and bookkeeping.
import { posix } from 'node:path';
import { extensionOf } from '../containers/decompress.js';
import { editionOf } from '../editions.js';
import type { ReadRules } from '../input.js';
import type { Listing } from './listing.js';

const anyOf = (...patterns: string[]): RegExp => new RegExp(`^(${patterns.join('|')})$`, 'i');

const RECORDS = anyOf(
  'jsonl?',
  'ndjson',
  'csv',
  'tsv',
  'tab',
  'parquet',
  'arrows?',
  'feather',
  'ipc',
  'zip',
  'tar',
);
/** Spark's and Hadoop's output, in any format. */
const PART = /^part-(\w-)?\d{5}/;

const DESCRIPTION = anyOf(
  '(readme|licen[cs]e|copying|notice|citation|changelog|contributing|authors|code_of_conduct|datasheet)' +
    '([-_.][\\w-]+)?(\\.(md|markdown|txt|rst|html))?',
  // As in DATA_LICENSE and LICENSE-CC-BY-4.0.txt.
  '((data|dataset|code)[-_.])?(readme|licen[cs]e|data(set)?[-_]?card)([-_][\\w-]+(\\.\\d+)*)?(\\.(md|markdown|txt|rst|html))?',
  '.+\\.(cff|bib|pdf|png|jpe?g|gif|svg|webp)',
);
const SCRIPT = anyOf(
  '.+\\.(py|pyc|ipynb|sh|bat|r|js|ts|ya?ml|toml|cfg|lock)',
  'makefile',
  'requirements\\.txt',
);
const BOOKKEEPING = anyOf(
  '_(success|metadata|common_metadata|committed_.+|started_.+)',
  '(dataset_infos?|dataset_dict|dataset-metadata|datapackage|croissant)\\.json',
  '(md5|sha\\d+)sums(\\.txt)?',
  '.+\\.(crc|md5|sha\\d+)',
  'thumbs\\.db',
  'desktop\\.ini',
);
/** Only beside the dataset_info.json that `save_to_disk` writes with them. */
const SAVED_STATE = anyOf('state\\.json', 'cache-[0-9a-f_of]+\\.arrow');
const BOOKKEEPING_FOLDER = anyOf(
  '_(temporary|delta_log|change_data|spark_metadata|symlink_format_manifest)',
  '__pycache__',
);

/**
 * The accessories of a folder that has record files, so that one of plain text is read whole. If `format` says that
 * all is text, only Spark's output counts as records.
 */
export function besideRecords({ paths }: Listing, rules: ReadRules): string[] {
  const all = new Set(paths);
  const isRecords = (extension: string): boolean =>
    rules.format !== 'text' &&
    (RECORDS.test(extension) || (extension === 'wet' && editionOf(rules).readsWet));
  const holdsRecords = (path: string): boolean =>
    (PART.test(posix.basename(path)) || isRecords(extensionOf(path))) && !isAccessory(path, all);
  return paths.some(holdsRecords) ? paths.filter((path) => isAccessory(path, all)) : [];
}

/** Whether a file's name is that of a README, a licence or the like. */
export function isDescription(name: string): boolean {
  return DESCRIPTION.test(name);
}

/** `all` is the paths of its listing. */
export function isAccessory(path: string, all: Set<string>): boolean {
  const folders = path.split('/');
  const name = folders.pop()!;
  return (
    folders.some((folder) => BOOKKEEPING_FOLDER.test(folder)) ||
    BOOKKEEPING.test(name) ||
    (!RECORDS.test(extensionOf(name)) && (DESCRIPTION.test(name) || SCRIPT.test(name))) ||
    (SAVED_STATE.test(name) && all.has([...folders, 'dataset_info.json'].join('/')))
  );
}
