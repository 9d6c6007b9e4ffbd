import { Command } from 'commander';
import { TokunError } from '../../../index.js';
import { counted, print } from '../../io.js';
import { Progress } from '../../progress.js';

export const verifyCommand = new Command('verify')
  .description('check every file against the manifest; exits 1 if any is missing or altered')
  .argument('<folder>', 'a finished corpus');

verifyCommand.action(async (folder: string) => {
  const { verifyCorpus } = await import('../../../corpus/verify.js');
  const progress = new Progress('bytes');
  const { manifest, problems } = await verifyCorpus(folder, {
    onProgress: (done, total) => progress.update(done, total),
  }).finally(() => progress.interrupt());
  if (problems.length === 0) {
    const holds = `${counted(manifest.documents, 'document')} in ${counted(manifest.shards.length, 'shard')}`;
    return print([`${JSON.stringify(folder)} is whole: ${holds}.\n`]);
  }
  const lines = problems.map(({ file, problem }) => `${file} is ${problem}`);
  await print(lines.map((line) => `${line}\n`));
  const more = lines.length > 1 ? `, and ${lines.length - 1} more` : '';
  throw new TokunError('invalid_corpus', `${JSON.stringify(folder)} is not whole: ${lines[0]}${more}.`);
});
