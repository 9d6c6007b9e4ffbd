// Compiles @tensorflow/tfjs-node-gpu's binding against TensorFlow's PyPI wheel. The package's own install
// step downloads TensorFlow 2.9, which needs CUDA 11.2.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { addonFlags } from './compile-native.js';
import { pipInstall, TENSORFLOW_CPU, TENSORFLOW_VERSION } from './python.js';
import { capture, installPackages, ROOT } from './shell.js';

/** Where node-pre-gyp looks, within the npm package. */
const BINDING = 'lib/napi-v8/tfjs_binding.node';
const CUDA_ENVIRONMENT = 'venv-cuda';
const CUSOLVER = 'libcusolver.so.11';

/** @returns {string | undefined} the npm package's folder, if it is installed */
function findPackage() {
  try {
    return dirname(createRequire(import.meta.url).resolve('@tensorflow/tfjs-node-gpu/package.json'));
  } catch {
    return undefined;
  }
}

/**
 * npm drops an optional package whose install script fails.
 * @returns {string} its folder
 */
function restorePackage() {
  if (!existsSync(join(ROOT, 'package-lock.json'))) {
    throw new Error('run `npm install --ignore-scripts @tensorflow/tfjs-node-gpu` first');
  }
  installPackages();
  return join(ROOT, 'node_modules/@tensorflow/tfjs-node-gpu');
}

/**
 * A binding names the libraries that it was linked with, and their folders.
 * @param {string} name
 */
function bindingNames(name) {
  const folder = findPackage();
  const binding = folder && join(folder, BINDING);
  return binding !== undefined && existsSync(binding) && readFileSync(binding).includes(name);
}

/** @returns {boolean} whether the present binding was built with CUDA, even if it has since gone stale */
export const builtWithCuda = () => bindingNames(`/${CUDA_ENVIRONMENT}/`);

/** @returns {boolean} whether the present binding is the one that `buildBinding({ cuda: true })` would make */
export function cudaBindingIsCurrent() {
  const libraries = join(ROOT, '.cache', CUDA_ENVIRONMENT, 'lib');
  const wheel = `site-packages/tensorflow-${TENSORFLOW_VERSION}.dist-info`;
  return (
    bindingNames(CUSOLVER) &&
    bindingNames(libraries) &&
    existsSync(libraries) &&
    readdirSync(libraries).some((python) => existsSync(join(libraries, python, wheel)))
  );
}

/**
 * @param {string} packages the folder that pip installed the wheels in
 * @param {boolean} cuda
 * @returns {string[]} the compiler's arguments for linking with them
 */
export function linkFlags(packages, cuda) {
  const tensorflow = join(packages, 'tensorflow');
  const nvidia = join(packages, 'nvidia');
  const folders = [tensorflow, ...(cuda ? readdirSync(nvidia).map((name) => join(nvidia, name, 'lib')) : [])];
  return [
    ...['libtensorflow_cc.so.2', 'libtensorflow_framework.so.2'].map((file) => join(tensorflow, file)),
    // TensorFlow registers no GPU unless it can open cuSOLVER, whose folder is missing from its own search
    // path. It does find a library that is already loaded.
    ...(cuda ? ['-Wl,--no-as-needed', join(nvidia, 'cusolver/lib', CUSOLVER)] : []),
    `-Wl,--disable-new-dtags,-rpath,${folders.join(':')}`,
  ];
}

/**
 * Installs the wheel in .cache/ and builds the binding. A failure leaves the present one in place.
 * @param {{ cuda: boolean }} options
 */
export function buildBinding({ cuda }) {
  if (process.platform !== 'linux') throw new Error('building against the TensorFlow wheel needs Linux');
  const folder = findPackage() ?? restorePackage();
  if (cuda) console.error('tokun: installing TensorFlow and CUDA, which take 6 GB in .cache/');
  const python = cuda
    ? pipInstall(CUDA_ENVIRONMENT, [`tensorflow[and-cuda]==${TENSORFLOW_VERSION}`])
    : pipInstall('venv', [TENSORFLOW_CPU]);
  const packages = capture(python, ['-c', 'import sysconfig; print(sysconfig.get_path("platlib"))']);

  const output = join(folder, BINDING);
  mkdirSync(dirname(output), { recursive: true });
  capture(process.env.CXX || 'c++', [
    ...['-std=c++17', '-O2', '-fPIC', '-DNAPI_VERSION=8', '-DNODE_GYP_MODULE_NAME=tfjs_binding'],
    ...addonFlags(),
    `-I${join(packages, 'tensorflow/include')}`,
    ...['tfjs_backend.cc', 'tfjs_binding.cc'].map((file) => join(folder, 'binding', file)),
    ...linkFlags(packages, cuda),
    ...['-o', `${output}.new`],
  ]);
  renameSync(`${output}.new`, output);
  console.error(
    `tokun: built the tensorflow engine on TensorFlow ${TENSORFLOW_VERSION}${cuda ? ' with CUDA' : ''}`,
  );
}
