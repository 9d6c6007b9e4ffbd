// Drives the C compiler directly, so that building needs neither Python nor a download.
import { mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { capture, ROOT } from './shell.js';

const SOURCES = join(ROOT, 'model/engines/native');
const CORE = ['dispatch.c', 'inference.c', 'network.c', 'pool.c'];
const FLAGS = [
  '-std=gnu11',
  '-O3',
  '-ffp-contract=fast',
  '-fno-math-errno',
  '-fPIC',
  '-fvisibility=hidden',
  '-pthread',
];

/** kernels.c is compiled once for each of these. Only those objects may use the wider instructions. */
const INSTRUCTION_SETS = [
  { name: 'avx512', arch: 'x64', lanes: 16, vectors: 4, flags: ['-mavx512f', '-mfma'] },
  { name: 'avx2', arch: 'x64', lanes: 8, vectors: 2, flags: ['-mavx2', '-mfma'] },
  // Scheduling before register allocation makes GCC spill the sums. Clang ignores the flag.
  { name: 'neon', arch: 'arm64', lanes: 4, vectors: 4, flags: ['-fno-schedule-insns'] },
  { name: 'portable', arch: undefined, lanes: 4, vectors: 2, flags: [] },
];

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
  const compile = (...args) => capture(compiler, [...compilerArguments, ...FLAGS, ...flags, ...args]);

  mkdirSync(dirname(output), { recursive: true });
  const scratch = mkdtempSync(`${output}.`);
  try {
    const objects = INSTRUCTION_SETS.filter((set) => (set.arch ?? arch) === arch).map((set) => {
      const object = join(scratch, `${set.name}.o`);
      const shape = [`-DTK_ISA=${set.name}`, `-DTK_LANES=${set.lanes}`, `-DTK_VECTORS=${set.vectors}`];
      compile(...set.flags, ...shape, '-c', join(SOURCES, 'kernels.c'), '-o', object);
      return object;
    });
    const entry = program ? [`-I${SOURCES}`, program] : [...addonFlags(), join(SOURCES, 'addon.c')];
    const linked = join(scratch, 'linked');
    compile(...entry, ...CORE.map((file) => join(SOURCES, file)), ...objects, '-lm', '-o', linked);
    renameSync(linked, output); // a running process keeps the file that it loaded
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
