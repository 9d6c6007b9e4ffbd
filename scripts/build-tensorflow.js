// Builds @tensorflow/tfjs-node-gpu against TensorFlow's PyPI wheel. The package's own install step
// downloads TensorFlow 2.9, which needs CUDA 11.2.
//
//   npm run setup:tensorflow              on the CPU
//   npm run setup:tensorflow -- --cuda    with NVIDIA's libraries, also from PyPI
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { addonFlags } from './compile-native.js';
import { pipInstall, TENSORFLOW_CPU, TENSORFLOW_VERSION } from './python.js';
import { capture, installPackages, main, ROOT } from './shell.js';

const cuda = process.argv.includes('--cuda');

/** @returns {string} the folder of the wheel's packages */
function installWheel() {
  const python = cuda
    ? pipInstall('venv-cuda', [`tensorflow[and-cuda]==${TENSORFLOW_VERSION}`])
    : pipInstall('venv', [TENSORFLOW_CPU]);
  return capture(python, ['-c', 'import sysconfig; print(sysconfig.get_path("platlib"))']);
}

/** @returns {string} the npm package's folder */
function findBinding() {
  const locate = () => createRequire(import.meta.url).resolve('@tensorflow/tfjs-node-gpu/package.json');
  try {
    return dirname(locate());
  } catch {
    // npm drops an optional package whose install script fails.
    if (!existsSync(join(ROOT, 'package-lock.json'))) {
      throw new Error('run `npm install --ignore-scripts @tensorflow/tfjs-node-gpu` first');
    }
    installPackages();
    return join(ROOT, 'node_modules/@tensorflow/tfjs-node-gpu');
  }
}

await main(() => {
  if (process.platform !== 'linux') throw new Error('building against the TensorFlow wheel needs Linux');
  const binding = findBinding();
  const packages = installWheel();
  const tensorflow = join(packages, 'tensorflow');
  const nvidia = join(packages, 'nvidia');
  const libraries = [
    tensorflow,
    ...(cuda ? readdirSync(nvidia).map((name) => join(nvidia, name, 'lib')) : []),
  ];

  const output = join(binding, 'lib/napi-v8/tfjs_binding.node'); // where node-pre-gyp looks
  mkdirSync(dirname(output), { recursive: true });
  capture(process.env.CXX || 'c++', [
    ...['-std=c++17', '-O2', '-fPIC', '-DNAPI_VERSION=8', '-DNODE_GYP_MODULE_NAME=tfjs_binding'],
    ...addonFlags(),
    `-I${join(tensorflow, 'include')}`,
    ...['tfjs_backend.cc', 'tfjs_binding.cc'].map((file) => join(binding, 'binding', file)),
    ...['libtensorflow_cc.so.2', 'libtensorflow_framework.so.2'].map((file) => join(tensorflow, file)),
    `-Wl,--disable-new-dtags,-rpath,${libraries.join(':')}`,
    ...['-o', output],
  ]);
  console.error(
    `tokun: built the tensorflow engine on TensorFlow ${TENSORFLOW_VERSION}${cuda ? ' with CUDA' : ''}`,
  );
});
