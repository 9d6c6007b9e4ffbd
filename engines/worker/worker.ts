// The entry point of a worker process.
import { foldOf } from '../../model/fold/fold-of.js';
import type { Weights } from '../../model/weights.js';
import { totalLength } from '../../pipeline/arrays.js';
import { bytesOf } from '../../io/bytes.js';
import { ARRAYS, bytesPerValue, type Quantized } from '../../pipeline/dtypes.js';
import { reasonOf } from '../../pipeline/errors.js';
import type { Codec, Device } from '../engine.js';
import { loadRounder, type Round } from '../wasm/rounder.js';
import { Channel } from './channel.js';
import { PIPE_FD, type Argument, type Reply, type Request, type Run } from './protocol.js';

let options: Argument<'start'>;
let model: Codec;
let round: Round;

/** Memory that every call uses again, since fresh pages cost more than the pipe does. */
class Scratch {
  private buffer = new ArrayBuffer(0);

  take(length: number): Uint8Array {
    if (length > this.buffer.byteLength) this.buffer = new ArrayBuffer(length);
    return new Uint8Array(this.buffer, 0, length);
  }
}
const inputs = new Scratch();
const outputs = new Scratch();

// tfjs is imported only now, so that an install without it gets an answer that says so.
async function start({ engine, threads }: Argument<'start'>): Promise<Device> {
  const { startBackend } = await import('../tfjs/backends.js');
  return startBackend(engine, threads);
}

async function load(weights: Weights): Promise<Codec> {
  const { loadModel } = await import('../tfjs/load-model.js');
  const loadPlain = async (): Promise<Codec> => loadModel(weights);
  if (options.engine !== 'webgpu') return loadPlain();
  return (await import('../tfjs/webgpu-codec.js')).WebgpuCodec.load(loadPlain, weights.config, fail);
}

async function encode(bytes: Uint8Array, runs: Run[]): Promise<Quantized[]> {
  const { buffer } = outputs.take(runs.reduce((sum, run) => sum + run.length * bytesPerValue(run.dtype), 0));
  let offset = 0;
  const arrays = runs.map(({ dtype, length }) => {
    const array = new ARRAYS[dtype](buffer as ArrayBuffer, offset, length);
    offset += array.byteLength;
    return array;
  });

  const embeddings = await model.encode(bytes);
  if (embeddings.length !== totalLength(arrays)) throw new Error('it gave the wrong number of embeddings');
  let start = 0;
  for (const array of arrays) {
    round(embeddings.subarray(start, start + array.length), array);
    start += array.length;
  }
  return arrays;
}

async function answer(request: Request, payload: Uint8Array): Promise<void> {
  switch (request.method) {
    case 'start':
      options = request.argument;
      return channel.send({ result: await start(options) });
    case 'load':
      model = await load(request.argument);
      round = loadRounder(request.argument.config.int8Scale);
      return channel.send({ result: { folded: foldOf(request.argument) !== undefined } });
    case 'encode':
      return channel.send({ result: undefined }, (await encode(payload, request.argument)).map(bytesOf));
    case 'decode': {
      const embeddings = new Float32Array(payload.buffer, 0, payload.length / Float32Array.BYTES_PER_ELEMENT);
      return channel.send({ result: undefined }, [await model.decode(embeddings)]);
    }
  }
}

function fail(error: unknown): void {
  channel.send({ error: reasonOf(error) || 'its device failed without saying why' });
}

let payload: Uint8Array;
const channel = Channel.fromDescriptor<Reply, Request>(PIPE_FD, {
  place: (_, length) => [(payload = inputs.take(length))],
  receive: (request) => void answer(request, payload).catch(fail),
});

process.title = 'tokun-worker';
// Terminals and service managers signal the whole process group, but the parent still has work to finish.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
// Dawn and TensorFlow can hang in their exit handlers, and there is nothing here to save.
channel.socket.on('close', () => process.kill(process.pid, 'SIGKILL'));
