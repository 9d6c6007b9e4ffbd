#!/usr/bin/env node
import { CommanderError } from 'commander';
import { reasonOf, TokunError } from '../pipeline/errors.js';
import { program } from './program.js';

const FAILURE = 1;
const WRONG_USAGE = 2;

/** Every failure becomes one line and an exit code here. */
function fail(error: unknown): never {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : WRONG_USAGE); // it has said why
  if ((error as NodeJS.ErrnoException).code === 'EPIPE') process.exit(0); // as in `tokun embed | head`
  console.error(`tokun: ${reasonOf(error)}`);
  const misused =
    error instanceof TokunError && (error.code === 'invalid_setting' || error.code === 'unsupported_charset');
  process.exit(misused ? WRONG_USAGE : FAILURE);
}

process.stdout.on('error', fail);
await program.parseAsync().catch(fail);
