// The inputs, shared out into tasks. The same inputs and options give the same plan anywhere.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { bytesPerValue, DTYPES, type Dtype } from '../pipeline/dtypes.js';
import { DIM } from '../pipeline/embeddings.js';
import { readOptions, type ReadOptions } from './options.js';
import type { Source } from './read/find-files.js';
import { inputSchema, pieceSchema, type Input, type Piece, type ReadRules } from './read/input.js';
import { omissionSchema } from './read/layouts/table.js';
import { signSchema } from './signs/corpus-signs.js';

export const CORPUS_FORMATS = ['tokun-corpus/1', 'tokun-corpus/2'] as const;

const taskSchema = z.object({
  /** Its place in the plan. */
  number: z.int(),
  /** A hash of all that decides its shards. */
  key: z.string().regex(/^[0-9a-f]{16}$/),
  pieces: z.array(pieceSchema.extend({ input: z.int() })),
});
export type Task = z.output<typeof taskSchema>;

/** What a plan and the manifest that comes of it both say. */
export const specSchema = z.object({
  format: z.enum(CORPUS_FORMATS),
  model: z.string(),
  dim: z.literal(256),
  dtype: z.enum(DTYPES),
  scale: z.number().positive().optional(),
  tokenCharacters: z.int().min(1).max(256),
  /** Absent for fixed cuts. */
  align: z.literal('words').optional(),
  options: readOptions,
  /** Which edition of the rules the inputs are read by. It is absent for that of tokun 0.1. */
  reader: z.literal([2, 3]).optional(),
  /** For each `owner/name@revision` of the Hub among the inputs, the commit that is read. */
  commits: z.record(z.string(), z.string().regex(/^[0-9a-f]{40}$/)).optional(),
});
export type CorpusSpec = z.output<typeof specSchema>;

export const planSchema = specSchema.extend({
  taskBytes: z.int(),
  skipErrors: z.boolean(),
  /** The files that the inputs came from. Without them, each input is one. */
  sources: z.array(inputSchema.pick({ path: true, stamp: true })).optional(),
  /** The members of archives that are not their data. tokun 0.2 gave only their names. */
  leftOut: z.array(z.union([z.string(), omissionSchema])).optional(),
  signs: z.array(signSchema).optional(),
  inputs: z.array(inputSchema),
  tasks: z.array(taskSchema),
});
export type Plan = z.output<typeof planSchema>;

/** How a run's inputs are read. */
export function rulesOf({ options, reader }: CorpusSpec): ReadRules {
  return { ...options, reader: reader ?? 1 };
}

/** A finished folder gets the first format that can describe it, so that older versions open all that they can. */
export function formatOf({ align, options, inputs }: Plan): CorpusSpec['format'] {
  const isOld = ({ format, compression = 'gzip' }: { format?: string; compression?: string }): boolean =>
    format !== 'arrow' && format !== 'wet' && (compression === 'gzip' || compression === 'zstd');
  const fitsFirst = !align && !options.keep && isOld(options) && inputs.every(isOld);
  return CORPUS_FORMATS[fitsFirst ? 0 : 1];
}

/** Small enough to give 64 tasks or more, and a power of two, so that mending a record rarely changes it. */
export function chooseTaskBytes(sources: Source[], { taskBytes }: ReadOptions): number {
  const total = sources.reduce((sum, { file }) => sum + (file?.size ?? 2 ** 30), 0);
  return taskBytes ?? 2 ** Math.min(26, Math.max(20, Math.floor(Math.log2(total / 64))));
}

/** Gathers neighbouring pieces while they fit in `taskBytes`. */
export function makeTasks(spec: CorpusSpec, inputs: Input[], pieces: Piece[][], taskBytes: number): Task[] {
  const groups: Task['pieces'][] = [];
  let bytes = Infinity;
  pieces.forEach((ofInput, input) => {
    for (const piece of ofInput) {
      bytes += piece.bytes;
      if (bytes > taskBytes) {
        groups.push([]);
        bytes = piece.bytes;
      }
      groups[groups.length - 1].push({ ...piece, input });
    }
  });

  const { join, delimiterLine, idField, keep, literalStrings } = spec.options;
  return groups.map((group, number) => {
    const parts = group.map(({ input, seek, skip, count, line, digest }) => {
      const { format, encoding, field, layout, table, fields, jsonTable } = inputs[input];
      // What tokun 0.1 lacked counts only where it is used, so that its tasks keep their keys.
      const added = [fields, jsonTable].filter(Boolean);
      return [input, seek, skip, count, line, digest, format, encoding, field, layout, table, ...added];
    });
    const decisive = [
      spec.model,
      spec.dtype,
      spec.options.split,
      taskBytes,
      number,
      parts,
      ...(spec.align ? [spec.align] : []),
      ...((spec.reader ?? 1) >= 3 ? [join, delimiterLine, idField, keep, literalStrings] : []),
    ];
    const key = createHash('sha256').update(JSON.stringify(decisive)).digest('hex').slice(0, 16);
    return { number, key, pieces: group };
  });
}

/** About how much input a task has. */
export function inputBytes({ pieces }: Task): number {
  return pieces.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** About how much disk the pieces' shards will take. */
export function outputBytes(pieces: Piece[], dtype: Dtype): number {
  const tokenBytes = DIM * bytesPerValue(dtype);
  return pieces.reduce((sum, { tokens, extraBytes = 0 }) => sum + tokens * tokenBytes + extraBytes, 0);
}
