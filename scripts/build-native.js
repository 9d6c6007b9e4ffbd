// Builds the native engine. A failure is one line and exit code 0, so that it never fails an install,
// unless --strict asks for the compiler's whole complaint and exit code 1.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { compileNative } from './compile-native.js';
import { ROOT } from './shell.js';

const output = join(ROOT, 'build/tokun.node');

try {
  if (process.platform === 'win32') throw new Error('it needs POSIX threads, as in WSL');
  compileNative({ output });
} catch (error) {
  const { message } = /** @type {Error} */ (error);
  rmSync(output, { force: true }); // an older build may not fit this version
  if (process.argv.includes('--strict')) {
    console.error(message);
    process.exitCode = 1;
  } else {
    console.error(
      `tokun: the native engine was not built (${message.split('\n')[0]}), so the slower wasm engine will run. ` +
        'It needs GCC or Clang.',
    );
  }
}
