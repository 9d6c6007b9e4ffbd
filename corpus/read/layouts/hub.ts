// The Hugging Face Hub: which snapshot of its cache is current, and which files of a dataset `load_dataset` reads.
import { posix } from 'node:path';
import picomatch from 'picomatch';
import { z } from 'zod';
import { quoted } from '../formats/fields.js';
import type { ReadRules } from '../input.js';
import { isAccessory } from './accessories.js';
import { readIndex, Unreadable, type Listing } from './listing.js';

const SNAPSHOT = /^snapshots\/([0-9a-f]{40})\//;
const FRONT_MATTER = /^\s*---[ \t]*\r?\n(.*?)\r?\n---/s;
const CARD_KEY = /^(configs|dataset_info|task_categories|size_categories|pretty_name|license|language):/m;
const HUB_ATTRIBUTES = /^\*\.(arrow|parquet) filter=lfs/m;
const NEVER_DATA = /(^|\/)(README\.md|config\.json|dummy_data\.zip|dataset_infos?\.json|__[^/]*\/.*)$/;

const SPLIT = '(^|[-._ 0-9/])(train(ing)?|valid(ation)?|dev|val|test(ing)?|eval(uation)?)';
/** Where the data is if the card does not say: the files that the first of these to match any matches. */
const USUAL_PLACES = [
  /^data\/[^/]+-\d{5}-of-\d{5}[^/]*\.[^/]*$/,
  new RegExp(`${SPLIT}([-._ 0-9][^/]*)?/`),
  new RegExp(`${SPLIT}[-._ 0-9][^/]*$`),
  /./s,
];

const globs = z.union([z.string(), z.array(z.string())]);
const configSchema = z.object({
  config_name: z.coerce.string(),
  default: z.boolean().nullish(),
  data_dir: z.string().nullish(),
  data_files: z.union([globs, z.array(z.object({ path: globs }))]).nullish(),
});
const cardSchema = z.object({ configs: z.array(configSchema).nullish() });
type Config = z.output<typeof configSchema>;

/** The cache holds each file as a blob, and again as a link in every snapshot that has it. */
export async function outsideSnapshot(cache: Listing): Promise<string[]> {
  const snapshots = new Set(cache.paths.flatMap((path) => SNAPSHOT.exec(path)?.[1] ?? []));
  const hasMain = cache.paths.includes('refs/main');
  if (snapshots.size === 0 && !hasMain) return []; // some other store of blobs
  const main = hasMain ? (await readIndex(cache, 'refs/main')).trim() : '';
  const current = snapshots.size === 1 ? [...snapshots][0] : main;
  if (!snapshots.has(current)) throw new Unreadable('has no snapshot that refs/main names');
  return cache.paths.filter((path) => !path.startsWith(`snapshots/${current}/`));
}

/** Nothing, if the folder is not from the Hub. */
export async function outsideConfig(folder: Listing, rules: ReadRules): Promise<string[]> {
  const readme = folder.paths.includes('README.md') ? await readIndex(folder, 'README.md') : '';
  const card = FRONT_MATTER.exec(readme)?.[1] ?? '';
  const isSaved = folder.paths.includes('dataset_dict.json') || folder.paths.includes('state.json');
  if (isSaved || !(CARD_KEY.test(card) || (await isDownload(folder)))) return [];
  const config = chooseConfig(await configsIn(card), rules.config);
  const data = new Set(dataFiles(folder.paths, config));
  if (config && data.size === 0) {
    throw new Unreadable(`has none of the files of its config ${quoted(config.config_name)}`);
  }
  return folder.paths.filter((path) => !data.has(path));
}

async function isDownload(folder: Listing): Promise<boolean> {
  if (/snapshots\/[0-9a-f]{40}\/?$/.test(folder.name)) return true;
  if (folder.kind !== 'folder' || !folder.hidden.includes('.gitattributes')) return false;
  return HUB_ATTRIBUTES.test(await readIndex(folder, '.gitattributes'));
}

async function configsIn(card: string): Promise<Config[]> {
  if (!/^configs:/m.test(card)) return [];
  const { parse } = await import('yaml');
  try {
    return cardSchema.parse(parse(card, { logLevel: 'error', uniqueKeys: false })).configs ?? [];
  } catch {
    throw new Unreadable('has configs in its README.md that are not valid');
  }
}

function chooseConfig(configs: Config[], wanted: string | undefined): Config | undefined {
  if (configs.length === 0 && (wanted ?? 'default') === 'default') return undefined;
  const isChosen = (config: Config): boolean => {
    if (wanted !== undefined) return config.config_name === wanted;
    return configs.length === 1 || config.config_name === 'default' || config.default === true;
  };
  const chosen = configs.filter(isChosen);
  if (chosen.length === 1) return chosen[0];
  const names = configs.slice(0, 30).map((config) => quoted(config.config_name));
  const lacking = wanted === undefined ? 'single default config' : `config ${quoted(wanted)}`;
  throw new Unreadable(`has no ${lacking} among ${names.join(', ') || '"default"'}`);
}

function dataFiles(paths: string[], config: Config | undefined): string[] {
  const base = posix.join(config?.data_dir ?? '.', '/').replace(/^\.?\//, '');
  if (config?.data_files) {
    const entries = [config.data_files].flat();
    const patterns = entries.flatMap((entry) => (typeof entry === 'string' ? entry : entry.path));
    const fromTop = patterns.map((pattern) => posix.join(base, pattern));
    const matches = picomatch(fromTop, { nobrace: true, noextglob: true });
    return paths.filter((path) => fromTop.includes(path) || (matches(path) && !NEVER_DATA.test(path)));
  }
  const all = new Set(paths);
  const candidates = paths.filter(
    (path) => path.startsWith(base) && !NEVER_DATA.test(path) && !isAccessory(path, all),
  );
  const found = USUAL_PLACES.map((place) => candidates.filter((path) => place.test(path.slice(base.length))));
  return found.find(({ length }) => length > 0) ?? [];
}
