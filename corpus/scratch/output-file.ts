import { createHash } from 'node:crypto';
import { open, type FileHandle } from 'node:fs/promises';
import { basename } from 'node:path';
import type { StoredFile } from '../store/manifest.js';

/** A new file that is written from start to end, but for a header whose content is known last. */
export class OutputFile {
  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
    public bytes: number,
  ) {}

  static async create(path: string, headerBytes = 0): Promise<OutputFile> {
    return new OutputFile(path, await open(path, 'wx+'), headerBytes);
  }

  append(bytes: Uint8Array): Promise<void> {
    const position = this.bytes;
    this.bytes += bytes.length;
    return this.write(bytes, position);
  }

  /** Where the bytes from `offset` on are. */
  spanFrom(offset: number): { path: string; offset: number; bytes: number } {
    return { path: this.path, offset, bytes: this.bytes - offset };
  }

  /** Makes the file durable. */
  sync(): Promise<void> {
    return this.handle.sync();
  }

  /** Describes the file and, unless it is only to be uploaded, makes it durable. */
  async finish({ header, durable }: { header?: Uint8Array; durable: boolean }): Promise<StoredFile> {
    if (header) await this.write(header, 0);
    const [sha256] = await Promise.all([sha256Of(this.handle), durable && this.sync()]);
    return { name: basename(this.path), bytes: this.bytes, sha256 };
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  /** On a disk that is filling up, a write can succeed in part. */
  private async write(bytes: Uint8Array, position: number): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += (await this.handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
  }
}

async function sha256Of(handle: FileHandle): Promise<string> {
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafe(1 << 20);
  for (let at = 0; ;) {
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, at);
    if (bytesRead === 0) return hash.digest('hex');
    hash.update(buffer.subarray(0, bytesRead));
    at += bytesRead;
  }
}
