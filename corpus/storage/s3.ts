// Objects at s3://bucket/key. A folder is a prefix that ends in a slash.
import { createHash, randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import { mapAtOnce } from '../../io/overlap.js';
import { TokunError } from '../../pipeline/errors.js';
import { disk } from './disk.js';
import { contentsOf, extentOf, RemoteStorage, type Download } from './remote.js';
import { Failure, hasStatus, withRetries } from './retries.js';
import { attempt, objectAt, send, withChecksum } from './s3-client.js';
import { upload } from './s3-upload.js';
import {
  REQUESTS_AT_ONCE,
  type Contents,
  type Entry,
  type FileInfo,
  type WritableStorage,
} from './storage.js';

export interface ObjectInfo extends FileInfo {
  /** What it was put with. */
  labels: Partial<Record<string, string>>;
}

/** Consoles and Hadoop make these empty objects to stand for folders. */
const FOLDER_MARKER = /(\/|_\$folder\$)$/;

const stampOf = (size: number | undefined, etag = ''): string => `${size}:${etag.replaceAll('"', '')}`;

export class S3 extends RemoteStorage implements WritableStorage {
  async stat(path: string): Promise<FileInfo | 'folder' | undefined> {
    const isFolder = objectAt(path).Key === '' || path.endsWith('/');
    const found = isFolder ? undefined : await this.head(path);
    const file = found && { size: found.size, stamp: found.stamp };
    // Some stores answer for a folder as for an empty object.
    if (file && file.size > 0) return file;
    const { entries } = await this.page(path, undefined, 1);
    return entries.length > 0 ? 'folder' : file;
  }

  head(path: string): Promise<ObjectInfo | undefined> {
    return withRetries('read', path, async (watchdog) => {
      try {
        const reply = await send(path, watchdog, (sdk, object) => new sdk.HeadObjectCommand(object));
        const size = reply.ContentLength ?? 0;
        return { size, stamp: stampOf(size, reply.ETag), labels: reply.Metadata ?? {} };
      } catch (error) {
        if (hasStatus(error, 404)) return undefined;
        throw error;
      }
    });
  }

  async list(folder: string): Promise<Contents> {
    const entries = await this.entries(folder);
    return contentsOf(
      folder,
      entries.filter(({ path, file }) => file?.size !== 0 || !FOLDER_MARKER.test(path)),
    );
  }

  async put(path: string, bytes: Uint8Array): Promise<void> {
    await withRetries('write', path, (watchdog) =>
      send(path, watchdog, (sdk, object) =>
        withChecksum(new sdk.PutObjectCommand({ ...object, Body: bytes }), sha256Of(bytes)),
      ),
    );
  }

  async putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean> {
    const writer = randomUUID();
    const input = { Body: bytes, IfNoneMatch: '*', Metadata: { writer } };
    let tries = 0;
    const isPut = await withRetries('write', path, async (watchdog) => {
      tries++;
      try {
        await send(path, watchdog, (sdk, object) =>
          withChecksum(new sdk.PutObjectCommand({ ...object, ...input }), sha256Of(bytes)),
        );
        return true;
      } catch (error) {
        if (hasStatus(error, 412)) return false;
        throw error;
      }
    });
    // What is in the way may be an earlier try, whose reply was lost.
    return isPut || (tries > 1 && (await this.head(path))?.labels.writer === writer);
  }

  async putFile(path: string, localFile: string): Promise<void> {
    if (await upload(path, localFile, {})) return;
    // The reply to its last step may have been lost.
    const local = await disk.stat(localFile);
    if (typeof local === 'object' && (await this.head(path))?.size === local.size) return;
    throw new TokunError('file_error', `Cannot write ${JSON.stringify(path)}: the store dropped the upload.`);
  }

  async remove(path: string): Promise<void> {
    const under = (await this.entries(path)).map((entry) => entry.path);
    await this.removeObjects(under);
    await this.removeObjects([path]);
  }

  /** One by one, since stores differ in the checksum that they demand of a request for many. */
  async removeObjects(paths: string[]): Promise<void> {
    await mapAtOnce(paths, REQUESTS_AT_ONCE, (path) =>
      withRetries('remove', path, (watchdog) =>
        send(path, watchdog, (sdk, object) => new sdk.DeleteObjectCommand(object)).catch((error: unknown) => {
          if (!hasStatus(error, 404)) throw error;
        }),
      ),
    );
  }

  /** Every object under a folder, hidden or not. */
  async entries(folder: string): Promise<Entry[]> {
    const all: Entry[] = [];
    let token: string | undefined;
    do {
      const page = await this.page(folder, token);
      all.push(...page.entries);
      token = page.token;
    } while (token);
    return all;
  }

  protected download(path: string, range: string | undefined, abortSignal: AbortSignal): Promise<Download> {
    const object = objectAt(path);
    return attempt(object.Bucket, async ({ sdk, client }) => {
      const reply = await client.send(new sdk.GetObjectCommand({ ...object, Range: range }), { abortSignal });
      const body = reply.Body as Readable;
      body.on('error', () => undefined); // its reader hears of it, if there still is one
      abortSignal.addEventListener('abort', () => body.destroy());
      const { start, size } = extentOf(reply.ContentRange, reply.ContentLength);
      return { body, start, size, stamp: stampOf(size, reply.ETag) };
    });
  }

  private page(folder: string, token?: string, most?: number): Promise<{ entries: Entry[]; token?: string }> {
    const { Bucket, Key } = objectAt(folder);
    // Without the slash, `in` would match `in-other/` too. Without the encoding, XML could not hold every key.
    const input = {
      Bucket,
      Prefix: Key.replace(/([^/])$/, '$1/'),
      ContinuationToken: token,
      MaxKeys: most,
      EncodingType: 'url' as const,
    };
    return withRetries('list', folder, async (watchdog) => {
      const reply = await send(folder, watchdog, (sdk) => new sdk.ListObjectsV2Command(input));
      if (reply.IsTruncated === undefined || (reply.IsTruncated && !reply.NextContinuationToken)) {
        throw new Failure('the reply is not a whole listing of S3');
      }
      const entries = (reply.Contents ?? []).map(({ Key = '', Size = 0, ETag }) => {
        const key = reply.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key;
        return { path: `s3://${Bucket}/${key}`, file: { size: Size, stamp: stampOf(Size, ETag) } };
      });
      return { entries, token: reply.IsTruncated ? reply.NextContinuationToken : undefined };
    });
  }
}

function sha256Of(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

export const s3 = new S3();
