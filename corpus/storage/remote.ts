// What all storage over a network shares: reads that go on where a connection broke, from the same version.
import { TokunError } from '../../pipeline/errors.js';
import { Attempts, Failure, hasStatus, Watchdog } from './retries.js';
import {
  isHidden,
  type ByteStream,
  type Contents,
  type Entry,
  type FileInfo,
  type OpenFile,
  type Range,
  type Storage,
} from './storage.js';

/** The start of a server's reply to a read. */
export interface Download {
  body: AsyncIterable<Uint8Array>;
  /** Where the body starts in the file, which is 0 if the server ignored the range. */
  start: number;
  /** Of the whole file, if the server says. */
  size?: number;
  stamp?: string;
}

/** What follows a piece of a file is often the header of the next, so a little more is fetched and kept. */
const EXTRA_BYTES = 4096;
const KEPT_EXTRAS = 16;

export abstract class RemoteStorage implements Storage {
  abstract stat(path: string): Promise<FileInfo | 'folder' | 'stream' | undefined>;
  abstract list(folder: string): Promise<Contents>;
  /** One try. `range` is the header's value. */
  protected abstract download(
    path: string,
    range: string | undefined,
    signal: AbortSignal,
  ): Promise<Download>;

  async get(path: string, maxBytes: number): Promise<Buffer | undefined> {
    const attempts = new Attempts('read', shown(path));
    for (;;) {
      // Such a file may be replaced at any time, so a failed read starts again.
      try {
        const blocks: Buffer[] = [];
        let size = 0;
        for await (const block of this.readOnce(path, { at: 0, end: Infinity })) {
          size += block.length;
          if (size > maxBytes) throw new Failure(`it is not a file of under ${maxBytes / 2 ** 20} MiB`);
          blocks.push(block);
        }
        return Buffer.concat(blocks);
      } catch (error) {
        if (hasStatus(error, 404)) return undefined;
        await attempts.failed(error);
      }
    }
  }

  async open(path: string, stamp?: string): Promise<OpenFile> {
    const kept: { start: number; bytes: Buffer }[] = [];
    const stream = (start: number, end: number): ByteStream => this.read(path, { start, end, stamp });
    const read = async (start: number, end: number): Promise<Buffer<ArrayBuffer>> => {
      const result = Buffer.allocUnsafeSlow(end - start);
      const known = kept.find((part) => part.start <= start && end <= part.start + part.bytes.length);
      if (known) return result.subarray(0, known.bytes.copy(result, 0, start - known.start));

      const blocks: Buffer[] = [];
      for await (const block of stream(start, end + EXTRA_BYTES)) blocks.push(block);
      const bytes = Buffer.concat(blocks);
      const keptFrom = Math.max(bytes.length - 2 * EXTRA_BYTES, 0);
      kept.unshift({ start: start + keptFrom, bytes: Buffer.from(bytes.subarray(keptFrom)) });
      kept.splice(KEPT_EXTRAS);
      return result.subarray(0, bytes.copy(result));
    };
    return { read, stream, close: async () => undefined };
  }

  async *read(path: string, { start = 0, end = Infinity, stamp }: Range = {}): ByteStream {
    const attempts = new Attempts('read', shown(path));
    const reading: Reading = { at: start, end, stamp: stamp || undefined };
    while (reading.at < end) {
      const before = reading.at;
      try {
        yield* this.readOnce(path, reading);
        return;
      } catch (error) {
        if (hasStatus(error, 416) && !reading.stamp) return; // the range starts past the end
        if (hasStatus(error, 416)) return await this.checkStamp(path, reading.stamp!);
        if (reading.at > start && !reading.stamp && !(error instanceof TokunError)) {
          await attempts.failed(
            new Failure('the download broke off, and with no ETag or date it cannot be resumed'),
          );
        }
        if (reading.at > before) attempts.progressed();
        await attempts.failed(error);
      }
    }
  }

  /** One request. It moves `reading` on as it goes. */
  private async *readOnce(path: string, reading: Reading): ByteStream {
    const watchdog = new Watchdog();
    const last = reading.end === Infinity ? '' : reading.end - 1;
    const range = reading.at === 0 && last === '' ? undefined : `bytes=${reading.at}-${last}`;
    let isWhole = false;
    try {
      const { body, start, size, stamp } = await watchdog.watch(this.download(path, range, watchdog.signal));
      if (reading.stamp && stamp !== reading.stamp) throw changed(path);
      if (start > reading.at) throw new Failure('the server sent another range than was asked for');
      reading.stamp = stamp;

      const chunks = body[Symbol.asyncIterator]();
      for (let position = start; !isWhole;) {
        const next = await watchdog.watch(chunks.next());
        isWhole = next.done === true;
        if (next.done) break;
        if (position >= reading.end) return; // the server is sending more than was asked for
        const chunk = Buffer.from(next.value.buffer, next.value.byteOffset, next.value.length);
        const wanted = chunk.subarray(Math.max(reading.at - position, 0), reading.end - position);
        position += chunk.length;
        reading.at += wanted.length;
        if (wanted.length > 0) yield wanted;
      }
      if (size !== undefined && reading.at < Math.min(reading.end, size)) {
        throw new Failure('the reply was cut off', { mayPass: true });
      }
    } finally {
      if (!isWhole) watchdog.abort();
    }
  }

  private async checkStamp(path: string, stamp: string): Promise<void> {
    const found = await this.stat(path);
    if (typeof found !== 'object' || found.stamp !== stamp) throw changed(path);
  }
}

interface Reading {
  /** The next byte that is wanted. */
  at: number;
  end: number;
  stamp?: string;
}

export function changed(path: string): TokunError {
  return new TokunError(
    'corpus_mismatch',
    `${JSON.stringify(shown(path))} changed while it was being embedded.`,
  );
}

/** A location as it may be shown and stored. A web address's query, user and password may be secrets. */
export function shown(location: string): string {
  if (!/^https?:/i.test(location)) return location;
  return location.replace(/[?#].*/s, '').replace(/^([a-z]+:\/+)[^/]*@/i, '$1');
}

/** Where a reply starts, and the size of the whole file, from its Content-Range or else its Content-Length. */
export function extentOf(
  contentRange: string | null | undefined,
  length: number | undefined,
): Pick<Download, 'start' | 'size'> {
  const [, start, size] = /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(contentRange ?? '') ?? [];
  if (start === undefined) return { start: 0, size: length };
  return { start: Number(start), size: size === '*' ? undefined : Number(size) };
}

/** Sets apart what is hidden, in a flat listing of all the files under `folder`. */
export function contentsOf(folder: string, entries: Entry[]): Contents {
  const prefix = folder.replace(/\/?$/, '/');
  const hidden = new Set<string>();
  const files = entries.filter(({ path }) => {
    const names = path.slice(prefix.length).split('/');
    const at = names.findIndex(isHidden);
    if (at >= 0) hidden.add(prefix + names.slice(0, at + 1).join('/'));
    return at < 0;
  });
  return { files, hidden: [...hidden] };
}

/** Imports a maker's client, which the light install leaves out. */
export async function loadClient<T>(name: string, scheme: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new TokunError(
      'invalid_setting',
      `${scheme}:// needs a package that this install lacks. Add it with: npm install ${name}`,
    );
  }
}
