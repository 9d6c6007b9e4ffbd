// The entry point of DecodeParser's thread.
import { parentPort } from 'node:worker_threads';
import { concatenate } from '../pipeline/arrays.js';
import { TokunError } from '../pipeline/errors.js';
import type { ParseJob, ParseResult } from './decode-parser.js';
import { readDecodeRequest } from './wire/decode-request.js';

parentPort?.on('message', ({ body, context }: ParseJob) => {
  try {
    const job = readDecodeRequest(body, context);
    // In one buffer: moving thousands of them would stall the thread that receives them.
    const values = concatenate(
      job.documents.map(({ embeddings }) => embeddings),
      Float32Array,
    );
    let end = 0;
    for (const document of job.documents) {
      document.embeddings = values.subarray(end, (end += document.embeddings.length));
    }
    parentPort?.postMessage(job satisfies ParseResult, [values.buffer]);
  } catch (error) {
    if (!(error instanceof TokunError)) throw error;
    const { code, message, param } = error;
    parentPort?.postMessage({ error: { code, message, param } } satisfies ParseResult);
  }
});
