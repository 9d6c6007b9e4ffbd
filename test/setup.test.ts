import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packageFile } from '../model/package-files.js';
import { scratchFolder } from './support/scratch.js';
import { execute } from './support/tools.js';

const path = scratchFolder();

test('without a compiler, installing succeeds with one line, and the wasm engine runs', async () => {
  for (const part of ['package.json', 'dist', 'scripts', 'model/engines']) {
    cpSync(packageFile(part), path(part), { recursive: true });
  }
  for (const part of ['node_modules', 'weights']) symlinkSync(packageFile(part), path(part));
  const node = (...args) =>
    execute(process.execPath, args, { cwd: path(), env: { ...process.env, CC: 'no-such-compiler' } });

  expect((await node('scripts/build-native.js')).stderr).toMatch(
    /^tokun: .*no-such-compiler was not found.*wasm.*\n$/,
  );
  expect(existsSync(path('build/tokun.node'))).toBe(false);
  await expect(node('scripts/build-native.js', '--strict')).rejects.toMatchObject({ code: 1 });
  expect(JSON.parse((await node('dist/cli/main.js', 'roundtrip', 'hi')).stdout).lossless).toBe(true);
  await expect(node('dist/cli/main.js', 'embed', 'hi', '--backend', 'native')).rejects.toThrow(
    'it is not built',
  );
});
