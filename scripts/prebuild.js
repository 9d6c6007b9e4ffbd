// Builds the native engine for each kind of Linux machine that there is a compiler for, so that a tarball can
// carry it to installs that run no scripts. With --clean, it removes those builds from the clone.
import { createHash } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileNative } from './compile-native.js';
import { main, ROOT } from './shell.js';

const CROSS_COMPILERS = { x64: 'x86_64-linux-gnu-gcc', arm64: 'aarch64-linux-gnu-gcc' };

/** @param {string} root the package's folder */
export function prebuild(root) {
  for (const [arch, crossCompiler] of Object.entries(CROSS_COMPILERS)) {
    const output = join(root, `prebuilds/linux-${arch}.node`);
    const isThisMachine = process.platform === 'linux' && process.arch === arch;
    try {
      compileNative({ output, arch, cc: isThisMachine ? undefined : crossCompiler, flags: ['-s'] });
      writeFileSync(`${output}.sha256`, createHash('sha256').update(readFileSync(output)).digest('hex'));
    } catch (error) {
      const [reason] = /** @type {Error} */ (error).message.split('\n');
      console.error(`tokun: the tarball will have no native engine for Linux ${arch} (${reason}).`);
    }
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await main(() => {
    rmSync(join(ROOT, 'prebuilds'), { recursive: true, force: true });
    if (!process.argv.includes('--clean')) prebuild(ROOT);
  });
}
