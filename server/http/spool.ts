import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { FastifyRequest } from 'fastify';
import { TokunError } from '../../pipeline/errors.js';
import { receive, type BodyLimit } from './body.js';

const BLOCK_BYTES = 64 * 1024;

/** A body on disk. The file has no name, so nobody else can open it, and not even a crash leaves it behind. */
export class Spool {
  private constructor(private readonly file: FileHandle) {}

  /** The caller must close it. */
  static async fill(request: FastifyRequest, limit: BodyLimit): Promise<Spool> {
    const path = join(tmpdir(), `tokun-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600).catch(diskFailure);
    try {
      await unlink(path).catch(diskFailure);
      await receive(request, limit, (chunk) => file.writeFile(chunk).catch(diskFailure));
      return new Spool(file);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  async read(position: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.file.read(
      Buffer.allocUnsafe(BLOCK_BYTES),
      0,
      BLOCK_BYTES,
      position,
    );
    return buffer.subarray(0, bytesRead);
  }

  async *blocks(): AsyncIterable<Buffer> {
    for (let position = 0, block; (block = await this.read(position)).length > 0; position += block.length) {
      yield block;
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }
}

function diskFailure(error: NodeJS.ErrnoException): never {
  throw new TokunError(
    'file_error',
    `The server could not spool the stream (${error.code}). Its TMPDIR needs to be writable, with room.`,
  );
}
