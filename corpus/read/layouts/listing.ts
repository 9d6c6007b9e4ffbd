// The files of a folder or an archive, as a layout sees them.
import { TokunError } from '../../../pipeline/errors.js';
import { joinBlocks, readSpan, type Span } from '../blocks.js';

export interface Listing {
  /** For messages. */
  name: string;
  kind: 'folder' | 'zip' | 'tar';
  /** Of each file, from the top of the folder or archive, with `/` between the parts. */
  paths: string[];
  /** The same for hidden files and folders, which are never data. */
  hidden: string[];
  /** Whether these are only the first members of an archive. */
  isPartial?: boolean;
  /** Where the bytes of a file are. An archive does not keep its hidden ones. */
  locate(path: string): Promise<Span>;
}

/** Thrown by a layout that cannot be read rightly. Its message completes a sentence about the folder. */
export class Unreadable extends Error {}

const MAX_INDEX_BYTES = 2 ** 28;

/** A file that describes the others, as text. */
export async function readIndex(listing: Listing, path: string): Promise<string> {
  const span = await listing.locate(path);
  if (span.bytes > MAX_INDEX_BYTES) throw new Unreadable(`has over 256 MiB in ${JSON.stringify(path)}`);
  return String(await joinBlocks(readSpan(span)));
}

/** Blames the log at `path` for whatever `read` throws, unless that is the disk's fault. */
export async function readLog<T>(path: string, read: () => Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof TokunError || error instanceof Unreadable) throw error;
    throw new Unreadable(`has a damaged log, ${JSON.stringify(path)}`);
  }
}

/** The value on each line that is not blank. */
export function parseLines(text: string): unknown[] {
  const lines = text.split('\n').filter((line) => line.trim());
  return lines.map((line): unknown => JSON.parse(line));
}

/** The files that a log does not list. Throws if it lists one that is not there. */
export function unlisted({ paths }: Listing, listed: Set<string>): string[] {
  const all = new Set(paths);
  const missing = [...listed].find((path) => !all.has(path));
  if (missing) throw new Unreadable(`lacks ${JSON.stringify(missing)}, which its log lists`);
  return paths.filter((path) => !listed.has(path));
}

/** Unlike decodeURIComponent, it leaves a stray `%` as it is. */
export function unescapeUri(uri: string): string {
  return uri.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}
