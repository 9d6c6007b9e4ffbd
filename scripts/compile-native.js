// Drives the C compiler directly, so that building needs neither Python nor a download.
import { mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { capture, ROOT } from './shell.js';

const KERNELS = join(ROOT, 'engines/kernels');
const CORE = ['kernels/inference.c', 'kernels/network.c'];
const BINDING = ['native/addon.c', 'native/calls.c', 'native/embed.c', 'native/targets.c'];
const FLAGS = [
  `-I${KERNELS}`,
  '-std=gnu11',
  '-O3',
  '-ffp-contract=fast',
  '-fno-math-errno',
  '-fvisibility=hidden',
];

/**
 * A block of `rows` by `vectors` sums must fit in the registers, and `depth` rows of a panel in the L1 cache.
 * @typedef {{ name: string, arch?: string, lanes: number, rows: number, vectors: number, depth: number,
 *   flags: string[] }} InstructionSet
 */

/** @type {InstructionSet[]} kernels.c is compiled once for each. Only those objects may use wider instructions. */
const INSTRUCTION_SETS = [
  {
    name: 'avx512',
    arch: 'x64',
    lanes: 16,
    rows: 6,
    vectors: 4,
    depth: 128,
    flags: ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mfma'],
  },
  { name: 'avx2', arch: 'x64', lanes: 8, rows: 6, vectors: 2, depth: 256, flags: ['-mavx2', '-mfma'] },
  // Scheduling before register allocation makes GCC spill the sums. Clang ignores the flag.
  { name: 'neon', arch: 'arm64', lanes: 4, rows: 6, vectors: 4, depth: 256, flags: ['-fno-schedule-insns'] },
  { name: 'portable', lanes: 4, rows: 6, vectors: 2, depth: 256, flags: [] },
];
// With more than one row, V8 makes code that is a third slower.
const WASM = {
  name: 'wasm',
  lanes: 4,
  rows: 1,
  vectors: 8,
  depth: 128,
  flags: ['-msimd128', '-mbulk-memory'],
};

/** @type {(set: InstructionSet) => string[]} */
const kernelFlags = ({ name, lanes, rows, vectors, depth, flags }) => [
  ...flags,
  ...Object.entries({ ISA: name, LANES: lanes, ROWS: rows, VECTORS: vectors, DEPTH: depth }).map(
    ([key, value]) => `-DTK_${key}=${value}`,
  ),
];

/** @type {(...files: string[]) => string[]} */
const sources = (...files) => files.map((file) => join(ROOT, 'engines', file));

/** @returns {string[]} what a Node-API addon needs, in C or C++ */
export function addonFlags() {
  const { include_dir: headers } = createRequire(import.meta.url)('node-api-headers');
  const unresolved = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : [];
  return ['-shared', `-I${headers}`, ...unresolved];
}

/**
 * Builds the addon or, given `program`, an executable on the same core.
 * @param {{ output: string, program?: string, cc?: string, arch?: string, flags?: string[] }} options
 */
export function compileNative({
  output,
  program,
  cc = process.env.CC || 'cc',
  arch = process.arch,
  flags = [],
}) {
  const [compiler, ...compilerArguments] = cc.trim().split(/\s+/);
  /** @type {(...args: string[]) => string} */
  const compile = (...args) =>
    capture(compiler, [...compilerArguments, ...FLAGS, '-fPIC', '-pthread', ...flags, ...args]);

  mkdirSync(dirname(output), { recursive: true });
  const scratch = mkdtempSync(`${output}.`);
  try {
    const objects = INSTRUCTION_SETS.filter((set) => (set.arch ?? arch) === arch).map((set) => {
      const object = join(scratch, `${set.name}.o`);
      compile(...kernelFlags(set), '-c', join(KERNELS, 'kernels.c'), '-o', object);
      return object;
    });
    const entry = program
      ? [`-I${join(ROOT, 'engines/native')}`, program]
      : [...addonFlags(), ...sources(...BINDING)];
    const linked = join(scratch, 'linked');
    compile(
      ...entry,
      ...sources(...CORE, 'native/dispatch.c', 'native/pool.c'),
      ...objects,
      '-lm',
      '-o',
      linked,
    );
    renameSync(linked, output); // a running process keeps the file that it loaded
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * With one version of the compiler, so that the result is the same to the byte anywhere.
 * @param {string} output
 */
export function compileWasm(output) {
  const linker = ['--no-entry', '--strip-all', '--stack-first', '-z,stack-size=262144'].map(
    (flag) => `-Wl,${flag}`,
  );
  const freestanding = ['--target=wasm32', '-ffreestanding', '-nostdlib', ...linker];
  capture('clang-14', [
    ...FLAGS,
    ...freestanding,
    ...kernelFlags(WASM),
    ...sources(...CORE, 'kernels/kernels.c', 'wasm/wasm.c'),
    '-o',
    output,
  ]);
}
