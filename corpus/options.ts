// The options of a corpus run. The CLI makes its flags of them.
import { z } from 'zod';
import { alignOption } from '../io/validate.js';
import { DTYPES } from '../pipeline/dtypes.js';
import { SPLITS } from './read/formats/text.js';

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

export const corpusOptions = z.strictObject({
  out: z.string().min(1).describe('the folder to fill'),
  dtype: z.enum(DTYPES).default('float32').describe('the type of each value'),
  align: alignOption,
  ...readOptions.omit({ fields: true }).shape,
  field: z
    .union([z.string(), z.array(z.string()).min(1)], { error: 'must be a name, or a list of names' })
    .optional()
    .describe(
      'where the text is, such as body or meta.text; repeat it to join several; by default "text", a chat, or the only field',
    ),
  skipErrors: z.boolean().default(false).describe('list bad records in skipped.jsonl, and go on'),
  skipDiskCheck: z.boolean().default(false).describe('start even if the estimate exceeds the free space'),
  rank: z.int().min(0).optional().describe('which share of the tasks to do, from 0'),
  worldSize: z.int().min(1).optional().describe('how many ranks share the tasks'),
  redis: redisOption.optional().describe('queue the tasks on this Redis server, for tokun corpus worker'),
});
export type CorpusSettings = z.output<typeof corpusOptions>;
