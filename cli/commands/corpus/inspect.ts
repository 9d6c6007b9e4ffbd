import { Command } from 'commander';
import { z } from 'zod';
import type { Inspection } from '../../../corpus/index.js';
import { inspectOptions } from '../../../corpus/options.js';
import { toJson } from '../../../corpus/read/formats/json-values.js';
import { formatBytes } from '../../../io/sizes.js';
import { TokunError } from '../../../pipeline/errors.js';
import { addFlags, rethrowWithFlags, withFlags } from '../../flags.js';
import { announceStdin, counted, print, table } from '../../io.js';
import { describeOmissions, describeSigns } from './notices.js';

export const inspectCommand = new Command('inspect')
  .description('show how embed would read the inputs, from a sample; exits 1 if it would stop')
  .argument('[inputs...]', 'as for embed');
const flags = addFlags(
  inspectCommand,
  inspectOptions.extend({ json: z.boolean().default(false).describe('print one JSON object') }),
);

inspectCommand.action(async (given: string[]) => {
  const { json, ...settings } = flags();
  const inputs = given.length > 0 ? given : ['-'];
  if (inputs.includes('-')) announceStdin();
  const { inspectCorpus } = await import('../../../corpus/inspect/inspect.js');
  const found = await inspectCorpus(inputs, settings).catch(rethrowWithFlags);
  await print(json ? [toJson(worded(found)), '\n'] : describe(found, settings.dtype));
  if (found.problems.length > 0) throw new TokunError('invalid_input', withFlags(found.problems[0]));
});

/** With flags in place of the library's options. */
function worded(found: Inspection): Inspection {
  return {
    ...found,
    leftOut: found.leftOut.map(({ name, reason }) => ({ name, reason: withFlags(reason) })),
    signs: found.signs.map(({ kind, message }) => ({ kind, message: withFlags(message) })),
    problems: found.problems.map(withFlags),
  };
}

function describe(found: Inspection, dtype: string): string[] {
  const { files, sampledFiles, tokens, outputBytes } = found;
  const rows = found.kinds.map((kind) => [
    kind.files.toLocaleString('en'),
    kind.compression ? `${kind.format} (${kind.compression})` : kind.format,
    kind.encoding,
    visible(kind.fields.join(', ')) || '-',
    visible(kind.example),
  ]);
  const documents = found.documents.flatMap(({ source, line, id, kept, text, isCut }) => {
    const stored = [id !== undefined && `, id ${toJson(id)}`, kept && `, kept ${toJson(kept)}`].filter(
      Boolean,
    );
    const place = `${JSON.stringify(source)} line ${line}${stored.join('').slice(0, 200)}`;
    return [`${visible(place)}:`, `  ${visible(text)}${isCut ? '…' : ''}`];
  });
  const sampled = sampledFiles < files ? `, of which ${sampledFiles.toLocaleString('en')} were sampled` : '';
  const estimate =
    tokens === null || outputBytes === null
      ? 'The output cannot be estimated from the start of a stream, or of a large Parquet or Arrow member.'
      : `The ${dtype} output will be about ${formatBytes(outputBytes)}, in ${counted(tokens, 'token')}.`;
  const paragraphs = [
    rows.length > 0 ? [table([['files', 'format', 'encoding', 'field', 'such as'], ...rows]).trimEnd()] : [],
    describeOmissions(found.leftOut),
    documents,
    [`${counted(files, 'file')} of ${formatBytes(found.inputBytes)}${sampled}.`, estimate],
    describeSigns(found.signs),
    found.problems.slice(1).map((problem) => `Error: ${withFlags(problem)}`),
  ];
  const texts = paragraphs.filter(({ length }) => length > 0).map((lines) => `${lines.join('\n')}\n`);
  return [texts.join('\n')];
}

/** ASCII's controls as their pictures, such as ␊, and other characters that show nothing as escapes. */
function visible(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, (character) => {
    const code = character.codePointAt(0)!;
    return code < 0x20 ? String.fromCharCode(0x2400 + code) : `\\u{${code.toString(16).toUpperCase()}}`;
  });
}
