// This project's engines, and the peers that run in Node.
import { request } from 'node:http';
import { once } from 'node:events';
import { Tokun, type EngineName } from '../../index.js';
import { NativeEngine } from '../../model/engines/native/native-engine.js';
import { startBackend } from '../../model/engines/tfjs/backends.js';
import { FoldedModel } from '../../model/engines/tfjs/folded-model.js';
import { loadWeights } from '../../model/weights.js';
import { detokenize, tokenize } from '../../pipeline/text.js';
import { npmTiktoken } from '../npm-tiktoken.js';
import { ServerProcess } from '../server-process.js';
import { sampleText } from '../udhr.js';
import { callRate, type Contestant } from './contestant.js';

const texts = new Map<number, string>();

export function textOf(tokens: number): string {
  if (!texts.has(tokens)) texts.set(tokens, sampleText(16 * tokens));
  return texts.get(tokens)!;
}

/** It must give each text back before it is timed. */
function codec<T>(
  encode: (text: string) => T | Promise<T>,
  decode: (encoded: T) => string | Promise<string>,
): Contestant['rate'] {
  const ready = new Map<number, T>();
  return async (operation, tokens, seconds) => {
    const text = textOf(tokens);
    if (!ready.has(tokens)) {
      ready.set(tokens, await encode(text));
      if ((await decode(ready.get(tokens)!)) !== text) throw new Error('the text did not come back');
    }
    const calls = {
      encode: () => encode(text),
      decode: () => decode(ready.get(tokens)!),
      both: async () => decode(await encode(text)),
    };
    return tokens * (await callRate(seconds, calls[operation]));
  };
}

export async function library(backend: EngineName, threads: number): Promise<Contestant> {
  const tokun = await Tokun.load({ backend, threads, requireGpu: backend === 'webgpu' });
  console.error(`${backend}: ${tokun.info.device}`);
  const rate = codec(
    (text) => tokun.embed([text]),
    async (documents) => (await tokun.decode(documents))[0],
  );
  return { name: backend, threads, rate, close: () => tokun.dispose() };
}

/** What the wasm engine would be on tfjs's own WebAssembly backend. Its large calls take seconds, so are left out. */
export async function tfjsWasm(): Promise<Contestant> {
  await startBackend('wasm');
  const model = new FoldedModel(await loadWeights());
  const rate = codec(
    (text) => model.encode(tokenize(text).bytes),
    async (embeddings) => detokenize(await model.decode(embeddings)),
  );
  return {
    name: 'tfjs wasm',
    threads: 1,
    rate: async (...args) => (args[1] > 64 ? undefined : rate(...args)),
  };
}

export function tiktoken(): Contestant {
  const bpe = npmTiktoken();
  return {
    name: 'tiktoken, npm',
    threads: 1,
    rate: async (operation, tokens, seconds) =>
      operation === 'encode'
        ? tokens * (await callRate(seconds, () => bpe.encode_ordinary(textOf(tokens))))
        : undefined,
  };
}

/** Gives a function that measures tokens a second from ready-made bytes to float32, with a call always waiting. */
export async function bareEngine(): Promise<(seconds: number) => Promise<number>> {
  const engine = new NativeEngine(await loadWeights());
  const { bytes, tokens } = tokenize(textOf(4096));
  return async (seconds) => tokens * (await callRate(seconds, () => engine.encode(bytes), 2));
}

/** Tokens a second through /v1/embed as float32 npy, in requests of the largest size, from three clients. */
export async function httpRate(server: ServerProcess, seconds: number): Promise<number> {
  const tokens = 16_384;
  const body = Buffer.from(JSON.stringify({ input: textOf(tokens) }));
  const headers = { 'content-type': 'application/json', accept: 'application/x-npy' };
  const post = async (): Promise<void> => {
    const sent = request(`${server.url}/v1/embed`, { method: 'POST', headers }).end(body);
    const [reply] = (await once(sent, 'response')) as [NodeJS.ReadableStream];
    let bytes = 0;
    await once(
      reply.on('data', (chunk: Buffer) => (bytes += chunk.length)),
      'end',
    );
    if (bytes !== 128 + tokens * 1024) throw new Error(`The server replied with ${bytes} bytes.`);
  };
  return tokens * (await callRate(seconds, post, 3));
}
