// The options of a corpus run. The CLI makes its flags of them.
import { z } from 'zod';
import { charsetName } from '../io/charset.js';
import { alignOption } from '../io/validate.js';
import { DTYPES } from '../pipeline/dtypes.js';
import { TokunError } from '../pipeline/errors.js';
import { SPLITS } from './read/formats/text.js';

export const SIGN_KINDS = ['duplicate', 'mixed', 'structured', 'unread', 'marker', 'unended'] as const;

/** With the inputs and the model, these decide every byte of the output. */
export const readOptions = z.object({
  field: z.string().optional(),
  /** All of them, if there are several. */
  fields: z.array(z.string()).optional(),
  join: z
    .string()
    .optional()
    .describe('what goes between fields, and between the items of a list; by default a newline'),
  split: z.enum(SPLITS).default('line').describe('what one document of plain text is'),
  delimiterLine: z
    .string()
    .regex(/^[^\r\n]*[^ \t\r\n]$/, 'must be one line, with no space at its end')
    .optional()
    .describe('in plain text, the line that stands between documents'),
  idField: z.string().min(1).optional().describe('the field that holds the id; by default "id"'),
  keep: z.array(z.string()).optional(),
  literalStrings: z
    .boolean()
    .optional()
    .describe('embed a string as it stands, even if it holds a chat or JSON'),
  config: z.string().optional().describe("the config of a Hub dataset; by default its card's default"),
  exclude: z.array(z.string()).optional(),
  format: z
    .enum(['text', 'jsonl', 'json', 'csv', 'tsv', 'parquet', 'arrow'])
    .optional()
    .describe("the inputs' format; by default what each one's name or content says"),
  encoding: z
    .string()
    .optional()
    .describe('the encoding of inputs with no byte-order mark; by default detected'),
  literalQuotes: z.boolean().default(false).describe('in tables, take quotes for ordinary characters'),
  backslashEscapes: z
    .boolean()
    .optional()
    .describe('in tables, read \\" inside quotes as a quote, as Spark writes it'),
  headerRow: z.int().min(1).optional().describe("in tables, the header's line, from 1; by default found"),
  noHeader: z
    .boolean()
    .optional()
    .describe("in tables, take every row for data; a field is then a column's number"),
  maxExpansion: z
    .int()
    .min(1)
    .optional()
    .describe('how many times its size a file may unpack to, past 64 MiB; by default 1,000'),
  maxRecordBytes: z
    .int()
    .min(1)
    .max(500 * 2 ** 20)
    .default(256 * 2 ** 20)
    .describe('the largest record'),
  taskBytes: z
    .int()
    .min(1)
    .max(2 ** 32)
    .optional()
    .describe('input for each task and shard; by default 1 to 64 MiB, by the size of the corpus'),
});
export type ReadOptions = z.output<typeof readOptions>;

export const redisOption = z
  .url({ protocol: /^rediss?$/, error: 'must be a redis:// or rediss:// URL' })
  .describe('the Redis server that holds the queue of tasks');

export interface WorkerOptions {
  /** A redis:// or rediss:// URL. For Redis Cluster, that of any one node. */
  redis: string;
  /** Stops the worker. The task under way goes back in the queue. */
  signal?: AbortSignal;
  /** Hears of each task that it has finished or failed. */
  onTask?: (report: { folder: string; task: number; error?: string }) => void;
  /** Hears why it has to wait for Redis, such as "it is a read-only replica", and again if the reason changes. */
  onWait?: (reason: string) => void;
  /** Hears when that wait is over. */
  onResume?: () => void;
}

const oneOrMore = <S extends z.ZodType>(
  item: S,
  error: string,
): z.ZodOptional<z.ZodUnion<readonly [S, z.ZodArray<S>]>> =>
  z.union([item, z.array(item).min(1)], { error }).optional();
const names = oneOrMore(z.string().min(1), 'must be a name, or a list of names');

/** What `embed` and `inspect` share. */
export const inspectOptions = z.strictObject({
  dtype: z.enum(DTYPES).default('float32').describe('the type of each value'),
  align: alignOption,
  ...readOptions.omit({ fields: true }).shape,
  field: oneOrMore(z.string(), 'must be a name, or a list of names').describe(
    'where the text is, such as body or meta.text; repeat it to join several; by default "text", a chat, or the only field',
  ),
  keep: names.describe('fields to store with each document, such as url,meta.date'),
  exclude: names.describe(
    'a name or glob of files to leave out of folders and archives; repeat it for several',
  ),
  skipErrors: z.boolean().default(false).describe('list bad records in skipped.jsonl, and go on'),
  strict: z.boolean().default(false).describe('stop at any sign that the inputs are misread'),
  accept: oneOrMore(z.enum(SIGN_KINDS), `must be one of ${SIGN_KINDS.join(', ')}`).describe(
    `a sign that is no fault here: ${SIGN_KINDS.join(', ')}; repeat it for several`,
  ),
});
export type InspectSettings = z.output<typeof inspectOptions>;

export const corpusOptions = z.strictObject({
  out: z.string().min(1).describe('the folder to fill, or s3://bucket/prefix'),
  ...inspectOptions.shape,
  skipDiskCheck: z.boolean().default(false).describe('start even if the estimate exceeds the free space'),
  rank: z.int().min(0).optional().describe('which share of the tasks to do, from 0'),
  worldSize: z.int().min(1).optional().describe('how many ranks share the tasks'),
  redis: redisOption.optional().describe('queue the tasks on this Redis server, for tokun corpus worker'),
});
export type CorpusSettings = z.output<typeof corpusOptions>;

export const inputsOption = z.array(z.string()).min(1, 'must name at least one file');

/** Throws the first of these messages that is not false. */
export function refuseSettings(problems: (string | false | undefined)[]): void {
  const problem = problems.find(Boolean);
  if (problem) throw new TokunError('invalid_setting', problem);
}

/** The settings that say how to read, in the one form that a plan holds them in. Throws if they conflict. */
export function readOptionsOf(settings: InspectSettings, inputs: readonly string[]): ReadOptions {
  const { encoding, noHeader, headerRow, literalQuotes, backslashEscapes, delimiterLine, idField } = settings;
  const fields = [settings.field ?? []].flat();
  const listed = [settings.keep ?? []].flat().flatMap((list) => list.split(',').map((name) => name.trim()));
  // The id is kept in any case.
  const keep = [...new Set(listed)].filter((name) => name !== 'id' || (idField ?? 'id') !== 'id');
  const taken = keep.find((name) => name === 'id' || name === 'text');
  refuseSettings([
    noHeader && headerRow !== undefined && 'Use `noHeader` or `headerRow`, not both.',
    literalQuotes && backslashEscapes && 'Use `literalQuotes` or `backslashEscapes`, not both.',
    delimiterLine !== undefined && settings.split !== 'line' && 'Use `delimiterLine` or `split`, not both.',
    keep.includes('') && '`keep` has an empty name.',
    taken &&
      `A document has its own "${taken}". To \`keep\` that field too, spell it "${taken.toUpperCase()}".`,
    inputs.filter((name) => name === '-').length > 1 && 'Standard input can be read only once.',
  ]);
  return readOptions.parse({
    ...settings,
    field: fields.at(0),
    fields: fields.length > 1 ? fields : undefined,
    keep: keep.length > 0 ? keep : undefined,
    exclude: settings.exclude && [settings.exclude].flat(),
    // Python's utf-8-sig drops a byte-order mark, as every encoding here does.
    encoding: encoding && charsetName(encoding.replace(/^(utf[-_]?8)[-_]sig$/i, '$1')),
    // Off is the same as not given.
    noHeader: noHeader || undefined,
    backslashEscapes: backslashEscapes || undefined,
    literalStrings: settings.literalStrings || undefined,
  });
}
