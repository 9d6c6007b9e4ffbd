// Makes dist/ for a copy that lacks it. When npm installs from git and runs no scripts, it packs neither dist/
// nor the sources, so they are fetched again, at the commit that npm recorded.
import { cpSync, existsSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { hasSources, ROOT, run } from './shell.js';

/** @returns {{ url: string, commit: string }} */
function origin() {
  const record = join(ROOT, '../.package-lock.json');
  /** @type {Record<string, { resolved?: string }>} */
  const packages = existsSync(record) ? JSON.parse(readFileSync(record, 'utf8')).packages : {};
  const resolved = packages[`node_modules/${basename(ROOT)}`]?.resolved ?? '';
  const [, url, commit] = /^(?:git\+|(?=git:))(.+)#([0-9a-f]{40,64})$/.exec(resolved) ?? [];
  if (!url) {
    throw new Error(
      'this copy has no sources, and npm recorded no git URL for it. ' +
        'Run `npm run setup && npm pack` in a clone, and install that tarball.',
    );
  }
  return { url, commit };
}

export function compileCopy() {
  if (hasSources()) return run(process.execPath, ['scripts/setup.js']);
  const { url, commit } = origin();
  const clone = mkdtempSync(join(tmpdir(), 'tokun-'));
  try {
    console.error(`tokun: fetching the sources of commit ${commit}`);
    run('git', ['clone', '--quiet', '--no-checkout', '--', url, clone]);
    run('git', ['-C', clone, 'checkout', '--quiet', '--detach', commit]);
    process.env.npm_config_omit = 'optional'; // large, and the compiler does not need them
    run(process.execPath, [join(clone, 'scripts/setup.js'), '--no-native']);
    // By a rename, so that half a copy never passes for a compiled one.
    cpSync(join(clone, 'dist'), join(ROOT, 'dist.partial'), { recursive: true });
    rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
    renameSync(join(ROOT, 'dist.partial'), join(ROOT, 'dist'));
  } finally {
    rmSync(clone, { recursive: true, force: true });
  }
}
