// Python packages live in virtual environments under .cache/.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from './shell.js';

export const TENSORFLOW_VERSION = '2.21.0';
/** Only x86-64 has a separate wheel without GPU code. */
export const TENSORFLOW_CPU = `${process.arch === 'x64' ? 'tensorflow-cpu' : 'tensorflow'}==${TENSORFLOW_VERSION}`;

/**
 * Installs packages, creating the environment if need be.
 * @param {string} environment its name
 * @param {string[]} args for `pip install`
 * @returns {string} the path of its Python
 */
export function pipInstall(environment, args) {
  const folder = join(ROOT, '.cache', environment);
  const python = join(folder, 'bin/python');
  if (!existsSync(join(folder, 'bin/pip'))) run(process.env.PYTHON || 'python3', ['-m', 'venv', folder]);
  run(python, ['-m', 'pip', 'install', '--quiet', ...args]);
  return python;
}
