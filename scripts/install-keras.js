// Installs the Keras original. It is AGPL: benchmarks and tests run it, and nothing here is taken from it.
import { join } from 'node:path';
import { pipInstall, TENSORFLOW_CPU } from './python.js';
import { main, ROOT } from './shell.js';

await main(() => {
  pipInstall('venv', [TENSORFLOW_CPU]);
  pipInstall('venv', ['--no-deps', 'tokun==0.11.2', 'mlable==0.7.7']); // they would pull in a second TensorFlow
  // TokunEmbedding and RawGroupAccuracy first appear in this version.
  const target = join(ROOT, '.cache', 'mlable-0.8.0');
  pipInstall('venv', ['--no-deps', '--upgrade', '--target', target, 'mlable==0.8.0']);
});
