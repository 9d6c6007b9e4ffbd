import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { link, mkdir, open, readdir, readFile, rename, rm, rmdir, stat, statfs } from 'node:fs/promises';
import { fileError, writeWholeFile } from '../../io/files.js';
import {
  BLOCK_BYTES,
  type ByteStream,
  type Contents,
  type FileInfo,
  type OpenFile,
  type Range,
  type WritableStorage,
} from './storage.js';
import { filesUnder } from './walk.js';

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ENOENT';
}

/** The local file system. The methods after `remove` are what it has beyond a bucket, and throw its own errors. */
class Disk implements WritableStorage {
  async stat(path: string): Promise<FileInfo | 'folder' | 'stream' | undefined> {
    try {
      const stats = await stat(path);
      if (stats.isDirectory()) return 'folder';
      return stats.isFile()
        ? { size: stats.size, stamp: `${stats.size}:${stats.mtimeMs}:${stats.ctimeMs}` }
        : 'stream';
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw fileError('read', path, error);
    }
  }

  async list(folder: string): Promise<Contents> {
    const hidden: string[] = [];
    const paths = (await this.stat(folder)) ? await filesUnder(folder, hidden) : [];
    return { files: paths.map((path) => ({ path })), hidden };
  }

  async *read(path: string, { start = 0, end = Infinity }: Range = {}): ByteStream {
    if (start >= end) return;
    try {
      yield* createReadStream(path, { start: start || undefined, end: end - 1, highWaterMark: BLOCK_BYTES });
    } catch (error) {
      throw fileError('read', path, error);
    }
  }

  async open(path: string): Promise<OpenFile> {
    const failed = (error: unknown): Promise<never> => Promise.reject(fileError('read', path, error));
    const handle = await open(path).catch(failed);
    const read = async (start: number, end: number): Promise<Buffer<ArrayBuffer>> => {
      const bytes = Buffer.allocUnsafeSlow(end - start);
      const { bytesRead } = await handle.read(bytes, 0, bytes.length, start).catch(failed);
      return bytes.subarray(0, bytesRead);
    };
    async function* stream(start: number, end: number): ByteStream {
      for (let at = start; at < end; at += BLOCK_BYTES) yield read(at, Math.min(at + BLOCK_BYTES, end));
    }
    return { read, stream, close: () => handle.close() };
  }

  async get(path: string, maxBytes: number): Promise<Buffer | undefined> {
    try {
      const stats = await stat(path);
      if (!stats.isFile() || stats.size > maxBytes) {
        throw new Error(`it is not a file of under ${maxBytes / 2 ** 20} MiB`);
      }
      return await readFile(path);
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw fileError('read', path, error);
    }
  }

  put(path: string, bytes: Uint8Array): Promise<void> {
    return writeWholeFile(path, [bytes]);
  }

  async putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean> {
    const draft = `${path}.${randomUUID()}.partial`;
    await this.put(draft, bytes);
    try {
      await link(draft, path);
      return true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
      throw fileError('write', path, error);
    } finally {
      await rm(draft);
    }
  }

  /** By one rename, which also moves a folder. */
  putFile(path: string, localFile: string): Promise<void> {
    return rename(localFile, path);
  }

  remove(path: string): Promise<void> {
    return rm(path, { recursive: true, force: true, maxRetries: 3 });
  }

  /** What is directly in a folder, hidden or not. */
  names(folder: string): Promise<string[]> {
    return readdir(folder).catch((error: unknown) => (isMissing(error) ? [] : Promise.reject(error)));
  }

  /** Without `recursive` its parent must exist, so that a lease's folder that has been taken away stays away. */
  async makeFolder(path: string, options?: { recursive: true }): Promise<void> {
    await mkdir(path, options);
  }

  async removeIfEmpty(folder: string): Promise<void> {
    await rmdir(folder).catch(() => undefined);
  }

  /** Makes a folder's renames durable, where the system can. */
  async sync(folder: string): Promise<void> {
    const handle = await open(folder).catch(() => undefined);
    await handle?.sync().catch(() => undefined);
    await handle?.close();
  }

  async freeBytes(folder: string): Promise<number> {
    const { bavail, bsize, blocks } = await statfs(folder);
    return blocks > 0 ? bavail * bsize : Infinity; // some network file systems report nothing
  }
}

export const disk = new Disk();
