// Installs what benchmarks compare with, into .cache/. None of it is a dependency of the package.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { pipInstall } from './python.js';
import { main, ROOT, run } from './shell.js';

await main(() => {
  const folder = join(ROOT, '.cache/peers');
  mkdirSync(folder, { recursive: true });
  run('npm', [
    'install',
    '--prefix',
    folder,
    '--silent',
    '--ignore-scripts',
    '--no-audit',
    'tiktoken@1.0.22',
  ]);
  pipInstall('venv', [
    'gigatoken==0.10.0',
    'onnx~=1.19',
    'onnxruntime~=1.23',
    'safetensors~=0.6',
    'tiktoken~=0.12',
  ]);
});
