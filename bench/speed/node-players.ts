// The players that run in Node, as peers.py has those in Python.
//
//   node-players.js NAME THREADS
import { createInterface } from 'node:readline';
import { detokenize, tokenize, Tokun, type EngineName } from '../../index.js';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { loadWeights } from '../../model/weights-file.js';
import { allocate, bytesOf } from '../../io/bytes.js';
import * as core from '../../pipeline/core.js';
import { DIM } from '../../pipeline/dtypes.js';
import { npmTiktoken } from '../npm-tiktoken.js';
import { callRate, SIZES, type Operation, type Turn } from './turn.js';

type Calls = Partial<Record<Operation, () => unknown>>;
type Preparer = (text: string) => Promise<Calls>;

/** It must give the text back before it is timed. */
function codec<T>(
  encode: (text: string) => T | Promise<T>,
  decode: (encoded: T) => string | Promise<string>,
): Preparer {
  return async (text) => {
    const encoded = await encode(text);
    if ((await decode(encoded)) !== text) throw new Error('the text did not come back');
    return {
      encode: () => encode(text),
      decode: () => decode(encoded),
      both: async () => decode(await encode(text)),
    };
  };
}

async function load(name: string, threads: number): Promise<Preparer> {
  if (name === 'tiktoken (npm)') {
    const bpe = npmTiktoken();
    return async (text) => ({ encode: () => bpe.encode_ordinary(text) });
  }
  if (name === 'writing the output alone') {
    // What no encoder can beat: new memory for the embeddings, each value written once.
    return async (text) => {
      const values = tokenize(text).tokens * DIM;
      return { encode: () => bytesOf(allocate('float32', values)).fill(1) };
    };
  }
  if (name === 'native, general path') {
    // As any weights run that are not proved.
    const engine = new NativeEngine(await loadWeights(), { threads, fold: false });
    return codec(
      (text) => engine.encode(tokenize(text).bytes),
      async (embeddings) => detokenize(await engine.decode(embeddings)),
    );
  }
  if (name === 'core') return codec(core.embed, core.decode);

  const [backend, variant] = name.split(', ');
  const tokun = await Tokun.load({ backend: backend as EngineName, threads });
  const into = new Float32Array(Math.max(...SIZES) * DIM);
  if (variant === 'embedSync') {
    return codec(
      (text) => tokun.embedSync([text], { into }),
      (packed) => tokun.decodeSync(packed)[0],
    );
  }
  if (variant === 'embedPacked') {
    return codec(
      (text) => tokun.embedPacked([text], { into }),
      async (packed) => (await tokun.decodePacked(packed))[0],
    );
  }
  return codec(
    (text) => tokun.embed([text], { align: variant === 'cut at words' ? 'words' : 'fixed' }),
    async (documents) => (await tokun.decode(documents))[0],
  );
}

const [name, threads] = process.argv.slice(2);
const prepare = await load(name, Number(threads));
const prepared = new Map<string, Calls>();
for await (const line of createInterface(process.stdin)) {
  const { operation, text, seconds } = JSON.parse(line) as Turn;
  if (!prepared.has(text)) prepared.set(text, await prepare(text));
  const call = prepared.get(text)?.[operation];
  console.log(call ? await callRate(seconds, call) : null);
}
