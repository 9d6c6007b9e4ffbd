// Installs and builds whatever is missing or stale. With nothing to do, it only reads the sources.
// With --strict, it fails if the native engine cannot be built. With --no-native, it does not try.
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { hasSources, installPackages, main, ROOT, runNode } from './shell.js';

const TSC = 'node_modules/typescript/bin/tsc';

/**
 * @param {string[]} paths files and folders
 * @param {RegExp} wanted
 * @returns {string} a hash of the wanted files' names and contents
 */
function fingerprint(paths, wanted) {
  const hash = createHash('sha256').update(`${process.platform}-${process.arch}`);
  for (const path of paths.filter((path) => existsSync(path))) {
    const files = statSync(path).isDirectory()
      ? readdirSync(path, { recursive: true, encoding: 'utf8' }).map((file) => join(path, file))
      : [path];
    for (const file of files.filter((file) => wanted.test(file)).sort()) {
      hash.update(file).update(readFileSync(file));
    }
  }
  return hash.digest('hex');
}

/**
 * Runs `make` unless `product` exists and was made from the same sources.
 * @param {string} name
 * @param {{ product: string, sources: string, make: () => Promise<unknown> }} step
 */
async function refresh(name, { product, sources, make }) {
  const stamp = join('build', `${name}.stamp`);
  if (existsSync(product) && existsSync(stamp) && readFileSync(stamp, 'utf8') === sources) return;
  rmSync(stamp, { force: true });
  await make();
  mkdirSync('build', { recursive: true });
  writeFileSync(stamp, sources);
}

/** @returns {boolean} whether every locked package that is not optional is there, at its locked version */
function packagesInstalled() {
  /** @type {(path: string) => Record<string, { version: string, optional?: boolean, devOptional?: boolean }>} */
  const packagesOf = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')).packages : {});
  const installed = packagesOf('node_modules/.package-lock.json');
  return (
    existsSync(TSC) &&
    Object.entries(packagesOf('package-lock.json')).every(
      ([path, { version, optional, devOptional }]) =>
        !path || optional || devOptional || installed[path]?.version === version,
    )
  );
}

function buildNative() {
  return runNode('scripts/build-native.js', ...process.argv.slice(2));
}

function refreshNative() {
  return refresh('native', {
    product: 'build/tokun.node',
    sources: fingerprint(['engines/kernels', 'engines/native', 'scripts/compile-native.js'], /\.(c|h|js)$/),
    make: buildNative,
  });
}

/** @returns {string[]} files and folders. Whatever else a user keeps in the clone is no source. */
function typeScriptSources() {
  return JSON.parse(readFileSync('tsconfig.json', 'utf8')).include;
}

/** An installed package needs no build if the one that came with it loads. */
async function buildNativeIfNeeded() {
  try {
    const { loadAddon } = await import(pathToFileURL('dist/engines/native/addon.js').href);
    loadAddon();
  } catch {
    await buildNative();
  }
}

function refreshTypeScript() {
  return refresh('typescript', {
    product: 'dist/cli/main.js',
    sources: fingerprint([...typeScriptSources(), 'tsconfig.json', 'package-lock.json'], /\.(ts|json)$/),
    async make() {
      console.error('tokun: compiling');
      rmSync('dist', { recursive: true, force: true });
      // Checking types would double the wait, and is the job of `npm run typecheck`.
      await Promise.all(
        ['.', 'server/playground'].map((project) => runNode(TSC, '-p', project, '--noCheck')),
      );
      chmodSync('dist/cli/main.js', 0o755);
    },
  });
}

await main(async () => {
  process.chdir(ROOT);
  // As npm's `install` step, which npx repeats before every command in a clone.
  if (process.argv.includes('--only-native')) return hasSources() ? refreshNative() : buildNativeIfNeeded();
  if (!hasSources()) return; // an installed package comes compiled, and its packages are not ours to replace
  if (!packagesInstalled()) {
    // As npm's `prepare` step, it must not call npm again. Packages are then missing only by --omit=dev.
    if (process.argv.includes('--no-install')) return;
    console.error('tokun: installing packages');
    installPackages();
  }
  await Promise.all([refreshTypeScript(), process.argv.includes('--no-native') || refreshNative()]);
});
