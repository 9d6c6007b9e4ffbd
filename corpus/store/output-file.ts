import { createHash } from 'node:crypto';
import { open, type FileHandle } from 'node:fs/promises';
import { basename } from 'node:path';
import type { StoredFile } from './manifest.js';

/** A new file that is written from start to end, but for a header whose content is known last. */
export class OutputFile {
  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
    private bytes: number,
  ) {}

  static async create(path: string, headerBytes = 0): Promise<OutputFile> {
    return new OutputFile(path, await open(path, 'wx+'), headerBytes);
  }

  append(bytes: Uint8Array): Promise<void> {
    const position = this.bytes;
    this.bytes += bytes.length;
    return this.write(bytes, position);
  }

  /** Makes the file durable, and describes it. */
  async finish(header?: Uint8Array): Promise<StoredFile> {
    if (header) await this.write(header, 0);
    const [sha256] = await Promise.all([sha256Of(this.handle), this.handle.sync()]);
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

export async function sha256Of(handle: FileHandle): Promise<string> {
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafe(1 << 20);
  for (let at = 0; ;) {
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, at);
    if (bytesRead === 0) return hash.digest('hex');
    hash.update(buffer.subarray(0, bytesRead));
    at += bytesRead;
  }
}
