// Calls the addon at the given path in every wrong way, and prints how many calls it refused.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

const addon = createRequire(import.meta.url)(process.argv[2]);
const [kernels] = addon.kernels();
const groups = Int32Array.of(4);
const parameters = new Float32Array(658_177).fill(0.01);
const network = addon.create(groups, parameters, kernels, 2);

async function encode(network, bytes) {
  const embeddings = new Float32Array((bytes.length / 4) * 256);
  await addon.encode(network, bytes, [embeddings], 1);
  return embeddings;
}

let refused = 0;
function refuses(message, name, ...args) {
  assert.throws(() => addon[name](...args), message);
  refused++;
}

refuses(/Int32Array/, 'create');
refuses(/Int32Array/, 'create', [4], parameters, kernels, 1);
refuses(/Float32Array/, 'create', groups, new Float64Array(parameters.length), kernels, 1);
for (const name of ['sse9', 'x'.repeat(999), 5]) {
  refuses(/instruction set/, 'create', groups, parameters, name, 1);
}
for (const threads of [0, -1, 1025, 2 ** 32 + 1, NaN, '1']) {
  refuses(/threads/, 'create', groups, parameters, kernels, threads);
}
for (const length of [0, parameters.length - 1, parameters.length + 1]) {
  refuses(/number of parameters/, 'create', groups, new Float32Array(length), kernels, 1);
}
for (const sizes of [
  [],
  [0],
  [-4],
  [3],
  [4, 0],
  [4, -1],
  [1024, 2],
  [2 ** 30, 4],
  [4, 1, 1, 1, 1, 1, 1, 1, 1],
]) {
  refuses(/group/, 'create', Int32Array.from(sizes), parameters, kernels, 1);
}
for (const other of [undefined, null, {}, 1]) {
  for (const name of ['encode', 'decode', 'release']) {
    refuses(/must be a network/, name, other, new Uint8Array(4));
  }
}
refuses(/Uint8Array/, 'encode', network);
refuses(/Uint8Array/, 'encode', network, new Float32Array(4));
refuses(/Float32Array/, 'decode', network, new Uint8Array(1024));
refuses(/whole tokens/, 'encode', network, new Uint8Array(5));
refuses(/whole tokens/, 'decode', network, new Float32Array(257));
refuses(/at most/, 'encode', network, new Uint8Array(4 * 2 ** 20 + 4));
const row = new Int8Array(256);
for (const outputs of [undefined, row, [], [1], [row, row], [new Int8Array(255)], [new Uint8Array(256)]]) {
  refuses(/one row for each token/, 'encode', network, new Uint8Array(4), outputs, 1);
}
for (const step of [0, NaN]) refuses(/int8 step/, 'encode', network, new Uint8Array(4), [row], step);
const treacherous = Object.defineProperty([row], 1, {
  get: () => structuredClone(row, { transfer: [row.buffer] }),
});
refuses(/one row for each token/, 'encode', network, new Uint8Array(8), treacherous, 1);

for (const tokens of [0, 1, 5, 6, 7, 47, 48, 49, 97]) {
  const embeddings = await encode(network, new Uint8Array(4 * tokens + 1).fill(255).subarray(1));
  assert.equal((await addon.decode(network, embeddings.fill(NaN, 0, 300))).length, 4 * tokens);
}

// A fold, which embeds from strings. Large calls are shared with the pool.
const fold = addon.create(new Int32Array(0), new Float32Array(134964).fill(0.01), kernels, 3);
const separators = new Uint8Array(2 ** 16).fill(1);
refuses(/only a fold/, 'embedSync', network, ['a'], null, [row], 1);
for (const texts of ['a', [1], [null]]) refuses(/list of strings/, 'embedSync', fold, texts, null, [], 1);
refuses(/separators/, 'embedSync', fold, ['a'], separators.subarray(1), [new Int8Array(256)], 1);
refuses(/one row for each token/, 'embedSync', fold, ['ab'], separators, [new Int8Array(256)], 1);
for (const text of [
  '',
  'a'.repeat(15),
  'a'.repeat(16),
  `${'a'.repeat(15)}\ud83d`,
  '\u{10ffff}'.repeat(9001),
]) {
  const rows = new Float32Array(Math.ceil([...text].length / 16) * 256);
  addon.embedSync(fold, [text], null, [rows], 1);
  assert.equal(addon.decodeSync(fold, rows).length, rows.length / 4);
  addon.embedSync(fold, [text], separators, [new Int8Array(text.length * 256)], 1);
}
const releasing = Object.defineProperty([], 0, { get: () => (addon.release(fold), 'a') });
addon.embedSync(fold, releasing, null, [new Int8Array(256)], 1);
refuses(/released/, 'embedSync', fold, [], null, [], 1);

// Seeded mixes of fit and unfit arguments. Each must throw an Error or finish.
let state = 1;
const below = (count) => (state = (state * 48_271) % 0x7fffffff) % count;
const anyArray = () => {
  const Type = [Uint8Array, Int8Array, Uint16Array, Float32Array, Int32Array, Float64Array][below(6)];
  const array = new Type(1 + [0, 3, 4, 8, 24, 256, 512, 1536][below(8)]).subarray(1);
  new Uint8Array(array.buffer).forEach((_, at, bytes) => (bytes[at] = below(256)));
  return array;
};
const anything = () =>
  [
    anyArray,
    () => [anyArray(), anyArray()],
    () => [anyArray()],
    () => network,
    () => kernels,
    () => below(5) - 1,
    () => null,
  ][below(7)]();
let finished = 0;
for (let i = 0; i < 4000 * Number(process.env.FUZZ ?? 1); i++) {
  const name = ['encode', 'encode', 'decode', 'create'][below(4)];
  const likely =
    name === 'create'
      ? [anyArray(), anyArray(), kernels, 1]
      : [network, anyArray(), [anyArray()], 10 ** (below(80) - 40)];
  try {
    await addon[name](...likely.map((argument) => (below(8) ? argument : anything())));
    finished++;
  } catch (error) {
    assert.match(error.message, /must|does not fit/);
  }
}
assert.ok(finished > 50);

// Neither taking the input away nor releasing the network may disturb a call under way.
const input = new Float32Array(200 * 256);
const running = addon.decode(network, input);
structuredClone(input.buffer, { transfer: [input.buffer] });
const detached = addon.decode(network, input);
addon.release(network);
addon.release(network);
refuses(/released/, 'encode', network, new Uint8Array(4));
assert.deepEqual([(await running).length, (await detached).length], [800, 0]);

// Nor may collecting it.
const orphan = encode(addon.create(groups, parameters, kernels, 2), new Uint8Array(4 * 5000));
globalThis.gc();
assert.equal((await orphan).length, 5000 * 256);

// Nor may the end of the thread that made the call.
const worker = new Worker(
  `const { workerData: [path, ...args], parentPort } = require('node:worker_threads');
  const addon = require(path);
  const network = addon.create(...args);
  for (let i = 0; i < 3; i++) addon.encode(network, new Uint8Array(80000), [new Float32Array(256 * 20000)], 1);
  parentPort.postMessage('running');`,
  { eval: true, workerData: [process.argv[2], groups, parameters, kernels, 2] },
);
await new Promise((resolve) => worker.once('message', resolve));
await worker.terminate();

console.log(refused);
