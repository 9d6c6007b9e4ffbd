import { Command } from 'commander';
import { decodeCommand } from './corpus/decode.js';
import { embedCommand } from './corpus/embed.js';
import { inspectCommand } from './corpus/inspect.js';
import { verifyCommand } from './corpus/verify.js';
import { workerCommand } from './corpus/worker.js';

export const corpusCommand = new Command('corpus').description(
  'embed files into shards for a language model',
);
for (const command of [inspectCommand, embedCommand, decodeCommand, verifyCommand, workerCommand]) {
  corpusCommand.addCommand(command);
}
