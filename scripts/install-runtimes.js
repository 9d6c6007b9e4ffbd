// Installs the other JavaScript runtimes and the client generator that tests use, into .cache/runtimes.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { capture, main, ROOT, run } from './shell.js';

const BUN = '1.5.0';
const DEPENDENCIES = {
  bun: BUN,
  deno: '2.9.6',
  workerd: '1.20261211.1',
  'openapi-fetch': '0.17.0',
  'openapi-typescript': '7.13.0',
};

await main(() => {
  const folder = join(ROOT, '.cache/runtimes');
  mkdirSync(join(folder, 'arm64'), { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, dependencies: DEPENDENCIES }));
  run('npm', ['install', '--prefix', folder, '--silent', '--no-audit']);
  // To load the arm64 build of the native engine under QEMU. npm would refuse to install it here.
  const tarball = capture('npm', [
    'pack',
    '--pack-destination',
    folder,
    '--silent',
    `@oven/bun-linux-aarch64@${BUN}`,
  ]).trim();
  run('tar', [
    '-xzf',
    join(folder, tarball),
    '-C',
    join(folder, 'arm64'),
    '--strip-components=2',
    'package/bin/bun',
  ]);
});
