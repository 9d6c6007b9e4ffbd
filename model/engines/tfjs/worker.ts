// The entry point of a worker process.
import { memory } from '@tensorflow/tfjs-core';
import { reasonOf } from '../../../pipeline/errors.js';
import { startBackend } from './backends.js';
import { FoldedModel } from './folded-model.js';
import type { Calls, Reply, Request } from './protocol.js';

let model: FoldedModel;

const calls: Calls = {
  start: ({ backend, threads }) => startBackend(backend, threads),
  async load(weights) {
    model = new FoldedModel(weights);
  },
  encode: (bytes) => model.encode(bytes),
  decode: (embeddings) => model.decode(embeddings),
  countTensors: async () => memory().numTensors,
};

async function answer({ method, argument }: Request): Promise<Reply> {
  try {
    return { result: await calls[method](argument as never) };
  } catch (error) {
    return { error: reasonOf(error) };
  }
}

process.title = 'tokun-worker';
process.on('message', (request: Request) => void answer(request).then((reply) => process.send?.(reply)));
// Terminals and service managers signal the whole process group, but the parent still has work to finish.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
// Dawn and TensorFlow can hang in their exit handlers, and there is nothing here to save.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
