// Outside tools. A test that lacks one skips with the reason, but fails in CI.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { PYTHON } from '../../bench/keras.js';
import { packageFile } from '../../io/package-files.js';

export const execute = promisify(execFile);

export function need(context, present, what) {
  if (present) return present;
  if (process.env.CI) throw new Error(`${what} is missing. .ci/run should have installed it.`);
  context.skip(`${what} is missing`);
}

/** For a test too slow to run every time. */
export function onlyInCi(context) {
  if (!process.env.CI) context.skip('it is slow, so it runs only with CI=true');
}

export function needCommand(context, name) {
  const folders = [
    packageFile('.cache/venv/bin'),
    packageFile('.cache/runtimes/node_modules/.bin'),
    ...process.env.PATH.split(delimiter),
  ];
  return need(context, folders.map((folder) => join(folder, name)).find(existsSync), name);
}

export function needPython(context, module) {
  const probe = `import importlib.util, sys; sys.exit(not importlib.util.find_spec("${module}"))`;
  need(context, spawnSync(PYTHON, ['-c', probe]).status === 0, `The Python package ${module}`);
  return PYTHON;
}

/** Runs Python source that prints JSON. */
export async function python(source, ...args) {
  return JSON.parse((await execute(PYTHON, ['-c', source, ...args], { maxBuffer: 2 ** 28 })).stdout);
}

export function needTensorflow(context) {
  const binding = packageFile('node_modules/@tensorflow/tfjs-node-gpu/lib/napi-v8/tfjs_binding.node');
  need(context, existsSync(binding), 'The TensorFlow binding (npm run setup:tensorflow)');
}

/** The environment in which WebGPU finds SwiftShader: Debian's Chromium ships it, and a Vulkan loader. */
export function needSwiftShader(context) {
  const driver = '/usr/lib/chromium/vk_swiftshader_icd.json';
  need(context, existsSync(driver), "Chromium's SwiftShader");
  return { VK_ICD_FILENAMES: driver, LD_LIBRARY_PATH: '/usr/lib/chromium' };
}
