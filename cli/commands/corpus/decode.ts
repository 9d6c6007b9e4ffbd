import { Command } from 'commander';
import { print } from '../../io.js';
import { addModelFlags, withTokun } from '../../model-flags.js';

export const decodeCommand = new Command('decode')
  .description('print one {"text": ...} line for each document, in input order, with any id and kept fields')
  .argument('<folder>', 'a finished corpus');
const modelFlags = addModelFlags(decodeCommand);

decodeCommand.action(async (folder: string) => {
  const options = modelFlags();
  const { decodeParts } = await import('../../../corpus/decode.js');
  await withTokun(options, async (tokun) => {
    let begun = false;
    for await (const parts of decodeParts(tokun, folder)) {
      const pieces = parts.map(({ text, end }) => {
        const opening = begun ? '' : '{"text":"';
        const id = end?.id === undefined ? '' : `,"id":${end.id}`;
        const kept = end?.kept === undefined ? '' : `,${end.kept.slice(1, -1)}`;
        const closing = end ? `"${id}${kept}}\n` : '';
        begun = !end;
        return opening + JSON.stringify(text).slice(1, -1) + closing;
      });
      await print(pieces);
    }
  });
});
