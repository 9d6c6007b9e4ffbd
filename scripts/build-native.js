// Builds the native engine. A failure is one line and exit code 0, so that it never fails an install,
// unless --strict asks for the compiler's whole complaint and exit code 1. That leaves an earlier build alone.
import { rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compileNative } from './compile-native.js';
import { ROOT } from './shell.js';

const output = join(ROOT, 'build/tokun.node');

try {
  if (process.platform === 'win32') throw new Error('it needs POSIX threads, as in WSL');
  compileNative({ output });
} catch (error) {
  const { code, message } = /** @type {NodeJS.ErrnoException} */ (error);
  if (process.argv.includes('--strict')) {
    const advice = code
      ? `It needs to write to ${dirname(output)}.`
      : 'It needs GCC or Clang, which CC may name.';
    console.error(`tokun: the native engine was not built (${message}). ${advice}`);
    process.exitCode = 1;
  } else {
    rmSync(output, { force: true }); // an older build may not fit this version
    console.error(
      `tokun: the native engine was not built (${message.split('\n')[0]}), so the slower wasm engine will run. ` +
        'With GCC or Clang installed, run `npx --no-install tokun build`.',
    );
  }
}
