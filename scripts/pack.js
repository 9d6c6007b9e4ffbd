// Packs a smaller package than `npm pack` does, as tokun-VERSION-KIND.tgz.
//
//   node scripts/pack.js light [FOLDER]   without TensorFlow.js, the GPU engines, and the clients of S3 and the Hub
//   node scripts/pack.js core [FOLDER]    only tokun/core and tokun/client, with no dependency
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { prebuild } from './prebuild.js';
import { capture, main, ROOT } from './shell.js';

/**
 * @param {...string} args
 * @returns {{ filename: string, files: { path: string }[] }}
 */
function pack(...args) {
  return Object.values(JSON.parse(capture('npm', ['pack', '--ignore-scripts', '--json', ...args])))[0];
}

const FULL = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** What it leaves out become optional peers, which npm does not install until a project asks for them. */
function lightManifest() {
  const { optionalDependencies, ...manifest } = FULL;
  const heavy = Object.entries(manifest.dependencies).filter(([name]) =>
    /^@(tensorflow|aws-sdk|huggingface)\//.test(name),
  );
  for (const [name, range] of [...heavy, ...Object.entries(optionalDependencies)]) {
    delete manifest.dependencies[name];
    manifest.peerDependencies[name] = range;
    manifest.peerDependenciesMeta = { ...manifest.peerDependenciesMeta, [name]: { optional: true } };
  }
  return manifest;
}

function coreManifest() {
  const { name, version, description, keywords, license, type, exports } = FULL;
  return {
    ...{ name, version, description, keywords, license, type },
    sideEffects: false,
    exports: {
      './core': exports['./core'],
      './client': exports['./client'],
      './package.json': './package.json',
    },
    files: ['dist/pipeline', 'dist/client'],
  };
}

await main(() => {
  const [kind, folder = ROOT] = process.argv.slice(2);
  if (kind !== 'light' && kind !== 'core') throw new Error('name the kind of package: light or core');
  const copy = mkdtempSync(join(tmpdir(), 'tokun-'));
  try {
    for (const { path } of pack('--dry-run').files) cpSync(join(ROOT, path), join(copy, path));
    const manifest = kind === 'light' ? lightManifest() : coreManifest();
    writeFileSync(join(copy, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
    if (kind === 'light') prebuild(copy);
    const { filename } = pack(copy, '--pack-destination', copy);
    const tarball = resolve(folder, filename.replace('.tgz', `-${kind}.tgz`));
    cpSync(join(copy, filename), tarball);
    console.log(tarball);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
});
