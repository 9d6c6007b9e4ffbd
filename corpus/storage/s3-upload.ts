// Uploads a local file, streamed from the disk. A large one goes in parts, several at once.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { ListMultipartUploadsOutput } from '@aws-sdk/client-s3';
import { mapAtOnce } from '../../io/overlap.js';
import { TokunError } from '../../pipeline/errors.js';
import { disk } from './disk.js';
import { hasStatus, withRetries, type Watchdog } from './retries.js';
import { objectAt, send, withChecksum } from './s3-client.js';
import type { ByteStream } from './storage.js';

const PART_BYTES = 64 * 2 ** 20;
const PARTS_AT_ONCE = 4;
/** S3's own limit. */
const MAX_PARTS = 10_000;

export interface UploadOptions {
  /** Leaves alone an object that is there already. */
  ifAbsent?: boolean;
  labels?: Record<string, string>;
  /** Of the whole file, if that is known. */
  sha256?: string;
  /** Sends even a small file in parts. */
  inParts?: boolean;
}

interface Part {
  file: string;
  start: number;
  end: number;
}

/** False if an object was in the way, which may be this very one, after a reply was lost. */
export async function upload(path: string, file: string, options: UploadOptions): Promise<boolean> {
  const found = await disk.stat(file);
  if (typeof found !== 'object') {
    throw new TokunError('file_error', `${JSON.stringify(file)} went missing before it was uploaded.`);
  }
  const whole = { file, start: 0, end: found.size };
  if (found.size > PART_BYTES || options.inParts) return uploadInParts(path, whole, options);

  const { ifAbsent, labels, sha256 = await hashOf(whole) } = options;
  const input = { Metadata: labels, IfNoneMatch: ifAbsent ? '*' : undefined };
  return withRetries('write', path, (watchdog) =>
    withBody(whole, watchdog, (body) =>
      unlessRefused(
        send(path, watchdog, (sdk, object) =>
          withChecksum(new sdk.PutObjectCommand({ ...object, ...input, ...body }), sha256),
        ),
        [412],
      ),
    ),
  );
}

/** Aborts the unfinished uploads under a folder whose paths `isOurs` accepts. They would go on costing money. */
export async function abortUploads(folder: string, isOurs: (path: string) => boolean): Promise<void> {
  const { Bucket, Key } = objectAt(folder);
  let markers: { KeyMarker?: string; UploadIdMarker?: string } | undefined = {};
  while (markers) {
    const input = { Bucket, Prefix: Key && `${Key}/`, ...markers };
    const reply: ListMultipartUploadsOutput = await withRetries('list the uploads in', folder, (watchdog) =>
      send(folder, watchdog, (sdk) => new sdk.ListMultipartUploadsCommand(input)),
    );
    for (const { Key, UploadId } of reply.Uploads ?? []) {
      if (isOurs(`s3://${Bucket}/${Key}`)) await abort(`s3://${Bucket}/${Key}`, UploadId);
    }
    markers = reply.IsTruncated
      ? { KeyMarker: reply.NextKeyMarker, UploadIdMarker: reply.NextUploadIdMarker }
      : undefined;
  }
}

async function uploadInParts(
  path: string,
  { file, end: size }: Part,
  { ifAbsent, labels }: UploadOptions,
): Promise<boolean> {
  const partBytes = Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS));
  const parts: Part[] = [];
  for (let start = 0; start < size; start += partBytes) {
    parts.push({ file, start, end: Math.min(start + partBytes, size) });
  }

  const { UploadId } = await withRetries('write', path, (watchdog) =>
    send(
      path,
      watchdog,
      (sdk, object) => new sdk.CreateMultipartUploadCommand({ ...object, Metadata: labels }),
    ),
  );
  let isPut = false;
  try {
    const Parts = await mapAtOnce(parts, PARTS_AT_ONCE, async (part, index) => {
      const sha256 = await hashOf(part);
      const input = { UploadId, PartNumber: index + 1 };
      const { ETag } = await withRetries('write', path, (watchdog) =>
        withBody(part, watchdog, (body) =>
          send(path, watchdog, (sdk, object) =>
            withChecksum(new sdk.UploadPartCommand({ ...object, ...input, ...body }), sha256),
          ),
        ),
      );
      return { ETag, PartNumber: input.PartNumber };
    });
    const input = { UploadId, MultipartUpload: { Parts }, IfNoneMatch: ifAbsent ? '*' : undefined };
    // After a lost reply the upload is no more, which is a 404. After a 409 it cannot be completed again.
    isPut = await withRetries('write', path, (watchdog) =>
      unlessRefused(
        send(
          path,
          watchdog,
          (sdk, object) => new sdk.CompleteMultipartUploadCommand({ ...object, ...input }),
        ),
        [404, 409, 412],
      ),
    );
    return isPut;
  } finally {
    if (!isPut) await abort(path, UploadId).catch(() => undefined); // the run's end tries again
  }
}

async function abort(path: string, UploadId: string | undefined): Promise<void> {
  await withRetries('abort the upload of', path, (watchdog) =>
    unlessRefused(
      send(path, watchdog, (sdk, object) => new sdk.AbortMultipartUploadCommand({ ...object, UploadId })),
      [404],
    ),
  );
}

/** False if the store answers with one of these statuses. */
async function unlessRefused(request: Promise<unknown>, statuses: number[]): Promise<boolean> {
  try {
    await request;
    return true;
  } catch (error) {
    if (statuses.some((status) => hasStatus(error, status))) return false;
    throw error;
  }
}

async function withBody<T>(
  { file, start, end }: Part,
  watchdog: Watchdog,
  use: (body: { Body: Readable; ContentLength: number }) => Promise<T>,
): Promise<T> {
  async function* blocks(): ByteStream {
    for await (const block of disk.read(file, { start, end })) {
      watchdog.feed();
      yield block;
    }
  }
  const Body = Readable.from(blocks(), { objectMode: false });
  try {
    return await new Promise<T>((resolve, reject) => {
      Body.on('error', reject); // the disk's, which the SDK would not notice
      use({ Body, ContentLength: end - start }).then(resolve, reject);
    });
  } finally {
    Body.destroy();
    watchdog.abort(); // a store may refuse before it has read the body
  }
}

async function hashOf({ file, start, end }: Part): Promise<string> {
  const hash = createHash('sha256');
  for await (const block of disk.read(file, { start, end })) hash.update(block);
  return hash.digest('hex');
}
