// Takes the place of tfjs in a worker, so that workers are tested quickly, and where there is no TensorFlow.
// probe.js makes this a hook of the module loader, which then gives the worker this very file.
import { WasmEngine } from '../../dist/engines/wasm/wasm-engine.js';

export function resolve(specifier, context, next) {
  return /tfjs\/(backends|load-model)\.js$/.test(specifier)
    ? next(import.meta.url, context)
    : next(specifier, context);
}

export const startBackend = () => ({ description: 'a stand-in', gpu: false });

/** With PROBE_CALL_BYTES, it runs out of memory on any call of more bytes. */
export function loadModel(weights) {
  const engine = new WasmEngine(weights, { threads: 1 });
  return {
    async encode(bytes) {
      if (bytes.length > Number(process.env.PROBE_CALL_BYTES)) throw new Error('out of memory');
      return engine.encode(bytes);
    },
    decode: (embeddings) => engine.decode(embeddings),
  };
}
