import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { foldBlueprint, networkBlueprint } from '../../engines/blueprint.js';
import { loadAddon } from '../../engines/native/addon.js';
import { NativeEngine } from '../../engines/native/native-engine.js';
import { packageFile } from '../../io/package-files.js';
import { foldOf } from '../../model/fold/fold-of.js';
import { bytesOf } from '../../io/bytes.js';
import { quantize, valuesOf } from '../../pipeline/dtypes.js';
import { compileNative, compileWasm } from '../../scripts/compile-native.js';
import { loadWeights } from '../../model/weights-file.js';
import { reference } from '../support/reference.js';
import { scratchFolder } from '../support/scratch.js';
import { execute, need, needCommand, onlyInCi } from '../support/tools.js';
import { largestDifference, randomWeights } from '../support/weights.js';

const path = scratchFolder();
const program = join(import.meta.dirname, 'driver.c');
const WARNINGS = ['-Wall', '-Wextra', '-Wno-unused-parameter', '-Werror'];
const SANITIZE = ['-O1', '-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', ...WARNINGS];

const weights = randomWeights();
let expected;
const cases = [];
beforeAll(async () => {
  for (const [name, each] of Object.entries({ shipped: await loadWeights(), random: weights })) {
    expected = await reference(each, name === 'shipped' ? 29 : 19);
    const { groups, parameters } =
      name === 'shipped' ? foldBlueprint(foldOf(each), each) : networkBlueprint(each);
    cases.push({ folder: path(name), groups, expected });
    mkdirSync(path(name));
    writeFileSync(path(name, 'parameters'), parameters);
    writeFileSync(path(name, 'bytes'), expected.bytes);
    writeFileSync(path(name, 'noisy'), expected.noisy);
  }
});

/** Runs the driver, checks what each instruction set wrote, and returns their names. */
async function drive(command, ...args) {
  let names;
  for (const { folder, groups, expected } of cases) {
    const { stdout, stderr } = await execute(command, [...args, folder, ...Array.from(groups, String)]);
    expect(stderr).toBe('');
    for (const name of (names = stdout.trim().split('\n'))) {
      const read = (kind) => readFileSync(join(folder, `${name}.${kind}`));
      const embeddings = valuesOf(read('embeddings'), 'float32');
      expect(largestDifference(embeddings, expected.embeddings)).toBeLessThan(1e-4);
      for (const dtype of ['float16', 'int8']) {
        expect(read(dtype).equals(bytesOf(quantize(embeddings, dtype, 0.02)))).toBe(true);
      }
      expect(new Uint8Array(read('decoded'))).toEqual(expected.decoded);
    }
  }
  return names;
}

function needAsan(context) {
  onlyInCi(context);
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
  expect((await misuse(packageFile('build/tokun.node'))).stdout).toBe('60\n');
});

test('the core is clean under ASan, UBSan and the leak checker', async (context) => {
  needAsan(context);
  compileNative({ output: path('sanitized'), program, cc: 'cc', flags: SANITIZE });
  expect(await drive(path('sanitized'))).toEqual(loadAddon().kernels());
});

test('the addon is clean under ASan and UBSan', async (context) => {
  const env = { LD_PRELOAD: needAsan(context), ASAN_OPTIONS: 'detect_leaks=0' }; // Node itself leaks at exit
  compileNative({ output: path('sanitized.node'), cc: 'cc', flags: SANITIZE });
  expect(await misuse(path('sanitized.node'), env)).toEqual({ stdout: '60\n', stderr: '' });
});

test('the NEON kernels conform, under QEMU', async (context) => {
  const [cc, qemu] = ['aarch64-linux-gnu-gcc', 'qemu-aarch64'].map((name) => needCommand(context, name));
  compileNative({ output: path('arm'), program, cc, arch: 'arm64', flags: ['-static', ...WARNINGS] });
  expect(await drive(qemu, '-cpu', 'cortex-a53', path('arm'))).toEqual(['neon', 'portable']);
});

test('engine.wasm is what its sources compile to', (context) => {
  for (const tool of ['clang-14', 'wasm-ld-14']) needCommand(context, tool);
  compileWasm(path('engine.wasm'));
  const committed = readFileSync(packageFile('engines/wasm/engine.wasm'));
  expect(readFileSync(path('engine.wasm')).equals(committed), 'run npm run build:wasm').toBe(true);
});

test.runIf(process.arch === 'x64')(
  'a CPU without AVX gets the portable kernels, under QEMU',
  async (context) => {
    const qemu = needCommand(context, 'qemu-x86_64');
    compileNative({ output: path('x64'), program });
    expect(await drive(qemu, '-cpu', 'Nehalem', path('x64'))).toEqual(['portable']);
  },
);
