// What the first pass found in all the inputs, as signs to report and errors to stop at.
import { posix } from 'node:path';
import { z } from 'zod';
import { TokunError } from '../../pipeline/errors.js';
import { SIGN_KINDS } from '../options.js';
import { extensionOf } from '../read/containers/decompress.js';
import { lacks, quoted } from '../read/formats/fields.js';
import { wantedFields, type Input, type ReadRules } from '../read/input.js';
import { isDescription } from '../read/layouts/accessories.js';
import type { Findings } from './file-signs.js';

export const signSchema = z.object({
  kind: z.enum(SIGN_KINDS),
  /** Names a file, and the option that settles it. It holds none of the inputs' text. */
  message: z.string(),
});
/** A reason to think that the inputs are not being read as their makers meant. */
export type CorpusSign = z.output<typeof signSchema>;

export interface Examined {
  input: Input;
  findings?: Findings;
  /** The folder, glob or file that the user named. */
  origin: string;
}

/** Short texts, such as captions, are often the same by chance. */
const SHORT_TEXT_BYTES = 1024;

/** One for each kind of sign, with the first file that shows it. */
export function findSigns(all: Examined[], rules: ReadRules): CorpusSign[] {
  const files = all.filter(({ input }) => input.bytes > 0 && !input.problem);
  const signs = [...duplicateSigns(files), ...mixedSigns(files, rules)];
  for (const kind of SIGN_KINDS) {
    const showing = files.filter(({ findings }) => findings?.signs.some((sign) => sign.kind === kind));
    if (showing.length === 0) continue;
    const { input, findings } = showing[0];
    const { message } = findings!.signs.find((sign) => sign.kind === kind)!;
    const others =
      showing.length > 1 ? ` In all, ${showing.length.toLocaleString('en')} files show this.` : '';
    signs.push({ kind, message: `${JSON.stringify(input.name)} ${message}.${others}` });
  }
  return signs;
}

/** The signs that are not accepted. With `strict`, throws if there are any. */
export function checkSigns(
  signs: CorpusSign[],
  { strict, accept = [] }: { strict: boolean; accept?: string | string[] },
): CorpusSign[] {
  const open = signs.filter(({ kind }) => ![accept].flat().includes(kind));
  if (!strict || open.length === 0) return open;
  throw new TokunError(
    'invalid_input',
    `\`strict\` stops at this: ${open.map(({ message }) => message).join(' ')}`,
  );
}

/** A field may be missing from records and from whole files, but one that no input has is misspelt. */
export function checkFields(all: Examined[], rules: ReadRules): void {
  const read = all.filter(({ findings }) => findings?.absent);
  const records = read.filter(({ input }) => input.format !== 'text');
  const lackedByAll = (files: Examined[], field: string): boolean =>
    files.length > 0 && files.every(({ findings }) => findings!.absent!.includes(field));
  const stored = [rules.idField ?? [], rules.keep ?? []].flat();
  const missing =
    records.at(0)?.findings!.absent!.find((field) => lackedByAll(records, field)) ??
    stored.find((field) => lackedByAll(read, field));
  if (missing === undefined) return;
  const { input, findings } = records.at(0) ?? read[0];
  const record = Object.fromEntries(findings!.names.map((name) => [name, '']));
  const others = read.length > 1 ? ' No other input has it.' : '';
  throw new TokunError('missing_field', `${JSON.stringify(input.name)} ${lacks(record, missing)}.${others}`);
}

function duplicateSigns(files: Examined[]): CorpusSign[] {
  const firsts = new Map<string, Input>();
  const copies: Input[] = [];
  for (const { input } of files) {
    if (firsts.has(input.sha256)) copies.push(input);
    else firsts.set(input.sha256, input);
  }
  const areMany = 4 * copies.length >= files.length;
  const copy = copies.find(({ format, bytes }) => areMany || format !== 'text' || bytes >= SHORT_TEXT_BYTES);
  if (!copy) return [];
  const pair = `${JSON.stringify(copy.name)} has the same bytes as ${JSON.stringify(firsts.get(copy.sha256)!.name)}`;
  const more = copies.length > 1 ? `, and ${copies.length.toLocaleString('en')} files in all are copies` : '';
  const advice = 'Leave copies out with `exclude`, or give `accept` duplicate';
  return [{ kind: 'duplicate', message: `${pair}${more}. ${advice}.` }];
}

function mixedSigns(files: Examined[], rules: ReadRules): CorpusSign[] {
  const firsts = new Map<string, Examined>();
  for (const file of files) {
    const first = firsts.get(file.origin) ?? file;
    firsts.set(file.origin, first);
    if (kindOf(first, rules) === kindOf(file, rules)) continue;
    const [one, other] = [first, file].map(
      (each) => `${JSON.stringify(each.input.name)} is ${kindOf(each, rules)}`,
    );
    const advice = 'Leave files out with `exclude`, or give `accept` mixed';
    return [{ kind: 'mixed', message: `${one}, but ${other}. ${advice}.` }];
  }
  return [];
}

function kindOf({ input, findings }: Examined, rules: ReadRules): string {
  if (input.format !== 'text') {
    const fields = wantedFields(input).filter((field) => !findings?.absent?.includes(field));
    const names = fields.map((field) => quoted(field.toLowerCase()));
    return names.length > 0 ? `${input.format} with its text in ${names.join(' and ')}` : input.format;
  }
  const extension = extensionOf(input.name);
  if (rules.format === 'text') return 'plain text';
  if (extension === 'md') return 'Markdown';
  if (isDescription(posix.basename(input.name))) return 'a description';
  return /^(te?xt|\d*)$/.test(extension) ? 'plain text' : `text named .${extension.slice(0, 20)}`;
}
