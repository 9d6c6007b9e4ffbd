#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { TokunError, VERSION } from '../index.js';
import { reasonOf } from '../pipeline/errors.js';
import { convertCommand } from './commands/convert.js';
import { corpusCommand } from './commands/corpus.js';
import { decodeCommand } from './commands/decode.js';
import { embedCommand } from './commands/embed.js';
import { evalCommand } from './commands/eval.js';
import { infoCommand } from './commands/info.js';
import { roundTripCommand } from './commands/roundtrip.js';
import { serveCommand } from './commands/serve.js';
import { trainCommand } from './commands/train.js';

const FAILURE = 1;
const WRONG_USAGE = 2;

const program = new Command('tokun')
  .description('A neural tokenizer: every 16 characters become one embedding, and decode back exactly.')
  .version(VERSION)
  .configureOutput({
    outputError: (message, write) =>
      write(
        `tokun: ${message
          .replace(/^error: /, '')
          .trim()
          .replaceAll('\n', ' ')}\n`,
      ),
  })
  .exitOverride();
for (const command of [
  serveCommand,
  embedCommand,
  decodeCommand,
  roundTripCommand,
  corpusCommand,
  trainCommand,
  evalCommand,
  convertCommand,
  infoCommand,
]) {
  program.addCommand(command);
  for (const each of [command, ...command.commands]) each.copyInheritedSettings(program);
}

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
