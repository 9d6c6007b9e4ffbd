import { Command } from 'commander';
import { z } from 'zod';
import { redisOption } from '../../../corpus/options.js';
import { addFlags, rethrowWithFlags, withFlags } from '../../flags.js';
import { addModelFlags, withTokun } from '../../model-flags.js';

export const workerCommand = new Command('worker').description(
  'do the tasks that corpus embed --redis queues, until stopped',
);
const flags = addFlags(workerCommand, z.object({ redis: redisOption }), { env: true });
const modelFlags = addModelFlags(workerCommand);

workerCommand.action(async () => {
  const { runCorpusWorker } = await import('../../../corpus/embed.js');
  const { redis } = flags();
  const options = modelFlags();
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());
  await withTokun(options, (tokun) => {
    console.error(`Waiting for tasks, with ${tokun.info.model} on the ${tokun.info.backend} engine.`);
    return runCorpusWorker(tokun, {
      redis,
      signal: stop.signal,
      onTask: ({ folder, task, error }) =>
        console.error(
          `Task ${task} of ${JSON.stringify(folder)} ${error ? `failed: ${withFlags(error)}` : 'is done.'}`,
        ),
      onWait: (reason) => console.error(`Waiting for Redis at ${new URL(redis).host}: ${reason}.`),
      onResume: () => console.error('Redis is back.'),
    });
  }).catch(rethrowWithFlags);
});
