// Every engine beside the Keras original, then the server's start-up.
import { setTimeout } from 'node:timers/promises';
import { table } from '../cli/io.js';
import { Tokun, type EngineName } from '../index.js';
import { reasonOf } from '../pipeline/errors.js';
import { kerasSpeed } from './keras.js';
import { percentile, target, whole } from './report.js';
import { ServerProcess } from './server-process.js';
import { sampleText } from './udhr.js';

const ROUNDS = 5;
const ROUND_MS = 1000;

/** The median of several rounds, in tokens a second. */
async function rate(tokens: number, call: () => Promise<unknown>): Promise<number> {
  await call();
  const rates: number[] = [];
  while (rates.length < ROUNDS) {
    const started = performance.now();
    let calls = 0;
    for (; performance.now() - started < ROUND_MS; calls++) await call();
    rates.push((1000 * calls * tokens) / (performance.now() - started));
  }
  return percentile(rates, 0.5);
}

/** Through the library: from strings to embeddings, and back to strings. */
async function measure(
  backend: EngineName,
  tokens: number,
): Promise<{ name: string; encode: number; decode: number }> {
  const tokun = await Tokun.load({ backend, requireGpu: backend === 'webgpu' });
  try {
    console.error(`Timing the ${backend} engine`);
    const texts = [sampleText(tokens * 16)];
    const documents = await tokun.embed(texts);
    if ((await tokun.decode(documents))[0] !== texts[0]) throw new Error('the text did not come back');
    const encode = await rate(tokens, () => tokun.embed(texts));
    const decode = await rate(tokens, () => tokun.decode(documents));
    return { name: `${backend}: ${tokun.info.device}`, encode, decode };
  } finally {
    await tokun.dispose();
  }
}

const keras = kerasSpeed();
const native = await measure('native', 8192);
const results = [
  {
    name: `Keras, batches of ${keras.encode.batch} and ${keras.decode.batch}`,
    encode: keras.encode.rate,
    decode: keras.decode.rate,
  },
  native,
];
for (const backend of ['tensorflow', 'webgpu', 'wasm'] as const) {
  await measure(backend, backend === 'wasm' ? 512 : 4096).then(
    (result) => results.push(result),
    (error: unknown) => console.error(reasonOf(error)),
  );
}

const ratio = (result: typeof native, step: 'encode' | 'decode'): number => result[step] / keras[step].rate;
const rows = results.map((result) => [
  result.name,
  ...(['encode', 'decode'] as const).map(
    (step) => `${whole(result[step])} (${ratio(result, step).toFixed(2)}x)`,
  ),
]);
console.log(`\n${table([['tokens a second', 'encode', 'decode'], ...rows])}`);
target('encode', `${ratio(native, 'encode').toFixed(1)}x Keras`, 'at least 8x', ratio(native, 'encode') >= 8);
target(
  'decode',
  `${ratio(native, 'decode').toFixed(1)}x Keras`,
  'at least 1.5x',
  ratio(native, 'decode') >= 1.5,
);

const [starts, sizes]: number[][] = [[], []];
while (starts.length < ROUNDS) {
  const started = performance.now();
  const server = await ServerProcess.start();
  await fetch(`${server.url}/ready`);
  starts.push(performance.now() - started);
  await setTimeout(1000);
  sizes.push(server.memory().now);
  await server.stop();
}
const [start, size] = [percentile(starts, 0.5), percentile(sizes, 0.5)];
target('from launch to /ready', `${whole(start)} ms`, 'within 1,500 ms', start <= 1500);
target('idle memory', `${whole(size)} MB`, 'under 200 MB', size < 200);
