// Installs programs from conda-forge, each into .cache/NAME. It needs micromamba.
//
//   node scripts/install-conda.js seaweedfs node24
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { main, ROOT, run } from './shell.js';

/** @type {Record<string, string>} */
const PACKAGES = { seaweedfs: 'seaweedfs=4.18', node24: 'nodejs=24' };

await main(() => {
  for (const name of process.argv.slice(2)) {
    const prefix = join(ROOT, '.cache', name);
    if (existsSync(join(prefix, 'bin'))) continue;
    run('micromamba', [
      'create',
      '--yes',
      '--quiet',
      '--prefix',
      prefix,
      '--override-channels',
      '-c',
      'conda-forge',
      PACKAGES[name],
    ]);
  }
});
