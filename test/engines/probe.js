// Loaded into a worker before its own code, to look inside it and to make it fail. See `probed` in probed.ts.
import { writeSync } from 'node:fs';
import { createRequire, register } from 'node:module';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isMainThread } from 'node:worker_threads';

const require = createRequire(import.meta.url);
const tfjs = () => require('@tensorflow/tfjs-core');
const wrap = (owner, name, wrapper) => {
  const original = owner[name];
  owner[name] = function (...args) {
    return wrapper(() => original.apply(this, args), ...args);
  };
};

/** Calls `hook(call, exports)` in place of each of the wasm module's encodes. */
let hookWasm = (call) => call();
const hooked = ({ exports }) => ({
  exports: Object.fromEntries(
    Object.entries(exports).map(([name, value]) => [
      name,
      /^encode/.test(name) ? (...args) => hookWasm(() => value(...args), exports) : value,
    ]),
  ),
});

const COMMANDS = {
  /** Buffers and WebAssembly memory, and whatever tfjs holds. */
  async bytes(engine) {
    setFlagsFromString('--expose-gc');
    for (let i = 0; i < 2; i++) await setImmediate(runInNewContext('gc')());
    const host = process.memoryUsage().external;
    if (engine === 'wasm') return { host };
    const { numBytes, numBytesAllocatedInGPU } = tfjs().memory();
    const handles = tfjs().backend().binding?.getNumOfTensors(); // TensorFlow's own, which tfjs may lose track of
    return { host, tensors: numBytes, device: numBytesAllocatedInGPU, handles };
  },
  leak(engine) {
    if (engine === 'wasm') hookWasm = (call, exports) => (exports.allocate(16_384), call());
    else wrap(tfjs().Tensor.prototype, 'data', (call) => (tfjs().zeros([64]), call()));
  },
  makeNewSizes() {
    const tf = tfjs();
    let length = 65_536;
    wrap(tf.Tensor.prototype, 'data', (call) => (tf.fill([length++], 1).dispose(), call()));
  },
  /** The module's memory really runs out. Pages that are never touched cost nothing. */
  fillMemory() {
    hookWasm = (call, exports) => {
      for (let size = 2 ** 30; size >= 64; size /= 2) exports.allocate(size);
      return call();
    };
  },
  /** As TensorFlow does when a kernel cannot be launched. */
  abort() {
    hookWasm = () => {
      writeSync(
        2,
        `Check failed: the launch\n${'    @     0x7fe0b6d6f7b4  tensorflow::EagerExecute()\n'.repeat(30)}`,
      );
      process.kill(process.pid, 'SIGKILL');
    };
  },
  trap() {
    hookWasm = () => {
      throw new WebAssembly.RuntimeError('memory access out of bounds');
    };
  },
  /** As after a fault in a CUDA kernel, every op fails from now on. */
  failOps() {
    tfjs().backend().binding = {
      executeOp() {
        throw new Error('CUDA_ERROR_ILLEGAL_ADDRESS');
      },
      createTensor: () => -1,
    };
  },
  giveNaN: () => wrap(tfjs().Tensor.prototype, 'data', async (call) => (await call()).fill(NaN, -1)),
  giveTooLittle: () => wrap(tfjs().Tensor.prototype, 'data', async (call) => (await call()).subarray(256)),
  loseDevice: () => tfjs().backend().device.destroy(),
  loseDeviceInNextCall: () =>
    wrap(tfjs().backend().queue, 'submit', (call) => (call(), COMMANDS.loseDevice())),
  /** The driver really refuses each new buffer for a result: SwiftShader cannot allocate its largest. */
  refuseBuffers() {
    const { device } = tfjs().backend();
    wrap(device, 'createBuffer', (call, descriptor) => {
      const { size, usage, mappedAtCreation } = descriptor;
      if (mappedAtCreation || !(usage & globalThis.GPUBufferUsage.STORAGE)) return call();
      descriptor.size = device.limits.maxBufferSize;
      return Object.defineProperty(call(), 'size', { value: size });
    });
  },
};

if (isMainThread && process.argv[1]?.endsWith('worker.js')) {
  const { Instance } = WebAssembly;
  if (process.env.PROBE_STAND_IN) {
    register('./stand-in.js', import.meta.url);
    WebAssembly.Instance = function (module) {
      return hooked(new Instance(module));
    };
  }
  createServer({ allowHalfOpen: true }, async (socket) => {
    const [command, argument] = JSON.parse(await new Promise((resolve) => socket.once('data', resolve)));
    socket.end(JSON.stringify((await COMMANDS[command](argument)) ?? null));
  }).listen(join(process.env.PROBE_FOLDER, `${process.pid}`));
}
