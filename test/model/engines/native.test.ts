import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { flatParameters, loadAddon } from '../../../model/engines/native/addon.js';
import { NativeEngine } from '../../../model/engines/native/native-engine.js';
import { packageFile } from '../../../model/package-files.js';
import { valuesOf } from '../../../pipeline/dtypes.js';
import { compileNative } from '../../../scripts/compile-native.js';
import { reference } from '../../support/reference.js';
import { scratchFolder } from '../../support/scratch.js';
import { execute, need, needCommand } from '../../support/tools.js';
import { largestDifference, randomWeights } from '../../support/weights.js';

const path = scratchFolder();
const program = join(import.meta.dirname, 'driver.c');
const WARNINGS = ['-Wall', '-Wextra', '-Wno-unused-parameter', '-Werror'];
const SANITIZE = ['-O1', '-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', ...WARNINGS];

const weights = randomWeights();
let expected;
beforeAll(async () => {
  expected = await reference(weights, 53);
  writeFileSync(path('parameters'), flatParameters(weights));
  writeFileSync(path('bytes'), expected.bytes);
  writeFileSync(path('noisy'), expected.noisy);
});

/** Runs the driver, checks what each instruction set wrote, and returns their names. */
async function drive(command, ...args) {
  const { stdout, stderr } = await execute(command, [...args, path(), '16', '4']);
  expect(stderr).toBe('');
  const names = stdout.trim().split('\n');
  for (const name of names) {
    const embeddings = valuesOf(readFileSync(path(`${name}.embeddings`)), 'float32');
    expect(largestDifference(embeddings, expected.embeddings)).toBeLessThan(1e-4);
    expect(new Uint8Array(readFileSync(path(`${name}.decoded`)))).toEqual(expected.decoded);
  }
  return names;
}

function needAsan(context) {
  const library = execFileSync('cc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim();
  need(context, existsSync(library), "GCC's AddressSanitizer");
  return library;
}

const misuse = (addon, env = {}) =>
  execute(process.execPath, ['--expose-gc', join(import.meta.dirname, 'misuse-addon.js'), addon], {
    env: { ...process.env, ...env },
  });

test('results do not depend on the thread count, to the last bit', async () => {
  const results = [];
  for (const threads of [1, 2, 7]) {
    const engine = new NativeEngine(weights, { threads });
    results.push(await Promise.all([engine.encode(expected.bytes), engine.decode(expected.noisy)]));
    await engine.dispose();
  }
  expect(results.slice(1)).toEqual([results[0], results[0]]);
});

test('the addon refuses every bad argument', async () => {
  expect((await misuse(packageFile('build/tokun.node'))).stdout).toBe('43\n');
});

test('the core is clean under ASan, UBSan and the leak checker', async (context) => {
  needAsan(context);
  compileNative({ output: path('sanitized'), program, cc: 'cc', flags: SANITIZE });
  expect(await drive(path('sanitized'))).toEqual(loadAddon().kernels());
});

test('the addon is clean under ASan and UBSan', async (context) => {
  const env = { LD_PRELOAD: needAsan(context), ASAN_OPTIONS: 'detect_leaks=0' }; // Node itself leaks at exit
  compileNative({ output: path('sanitized.node'), cc: 'cc', flags: SANITIZE });
  expect(await misuse(path('sanitized.node'), env)).toEqual({ stdout: '43\n', stderr: '' });
});

test('the NEON kernels conform, under QEMU', async (context) => {
  const [cc, qemu] = ['aarch64-linux-gnu-gcc', 'qemu-aarch64'].map((name) => needCommand(context, name));
  compileNative({ output: path('arm'), program, cc, arch: 'arm64', flags: ['-static', ...WARNINGS] });
  expect(await drive(qemu, path('arm'))).toEqual(['neon', 'portable']);
});

test.runIf(process.arch === 'x64')(
  'a CPU without AVX gets the portable kernels, under QEMU',
  async (context) => {
    const qemu = needCommand(context, 'qemu-x86_64');
    compileNative({ output: path('x64'), program });
    expect(await drive(qemu, '-cpu', 'Nehalem', path('x64'))).toEqual(['portable']);
  },
);
