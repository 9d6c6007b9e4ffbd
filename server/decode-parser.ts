import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { packageFile } from '../io/package-files.js';
import { TokunError } from '../pipeline/errors.js';
import { readDecodeRequest, type DecodeContext, type DecodeJob } from './wire/decode-request.js';

export interface ParseJob {
  body: Uint8Array;
  context: DecodeContext;
}
export type ParseResult = DecodeJob | { error: Pick<TokunError, 'code' | 'message' | 'param'> };

/** About two milliseconds of parsing. */
const INLINE_BYTES = 256 * 1024;
/** After a body this large, the thread's heap is mostly garbage that V8 is in no hurry to collect. */
const RETIRE_BYTES = 16 * 2 ** 20;
const IDLE_MS = 10_000;

/**
 * Parses the bodies of /v1/decode, which run to 100 MB and would stall the event loop for a second. Large
 * ones go to a thread, one at a time, so that parsing memory does not grow with the number of clients.
 */
export class DecodeParser {
  private worker: Worker | undefined;
  private turn: Promise<unknown> = Promise.resolve();
  private idle: NodeJS.Timeout | undefined;

  /** Takes `body` over: a large one is moved to the thread, not copied. */
  async parse(body: Buffer, context: DecodeContext, signal: AbortSignal): Promise<DecodeJob> {
    if (body.length <= INLINE_BYTES) return readDecodeRequest(body, context);
    const job: Partial<ParseJob> = { body, context };
    const result = this.turn.then(() =>
      job.body ? this.parseInThread(job as ParseJob) : Promise.reject(signal.reason),
    );
    this.turn = result.then(
      () => undefined,
      () => undefined,
    );
    return new Promise((resolve, reject) => {
      result.then(resolve, reject);
      signal.addEventListener('abort', () => {
        delete job.body; // its share has ended, so it must not wait its turn in memory
        reject(signal.reason);
      });
    });
  }

  async close(): Promise<void> {
    clearTimeout(this.idle);
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }

  private async parseInThread(job: ParseJob): Promise<DecodeJob> {
    clearTimeout(this.idle);
    const worker = (this.worker ??= new Worker(packageFile('dist/server/decode-parser-thread.js'), {
      execArgv: [],
    }));
    let retire = job.body.length > RETIRE_BYTES;
    worker.postMessage(job, [job.body.buffer as ArrayBuffer]);
    try {
      const [result] = (await once(worker, 'message').catch((error: unknown) => {
        retire = true; // it has died
        throw error;
      })) as [ParseResult];
      if ('error' in result) {
        throw new TokunError(result.error.code, result.error.message, result.error.param);
      }
      return result;
    } finally {
      if (retire) await this.close();
      else this.idle = setTimeout(() => void this.close(), IDLE_MS);
    }
  }
}
