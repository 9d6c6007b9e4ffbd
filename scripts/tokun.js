#!/usr/bin/env node
// The `tokun` command. It is JavaScript so that it is there even when npm was not allowed to compile the rest.
import { existsSync } from 'node:fs';

const cli = new URL('../dist/cli/main.js', import.meta.url);

if (!existsSync(cli)) {
  const [{ main }, { compileCopy }] = await Promise.all([import('./shell.js'), import('./compile-copy.js')]);
  await main(() => {
    if (process.argv[2] === 'build') return compileCopy();
    throw new Error('this copy is not compiled yet: run `npx --no-install tokun build`');
  });
}
if (!process.exitCode) await import(cli.href);
