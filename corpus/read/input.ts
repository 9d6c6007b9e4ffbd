// How to read one file, and the pieces that it is shared out in.
import { z } from 'zod';
import type { Align } from '../../pipeline/align.js';
import type { ReadOptions } from '../options.js';
import { csvSyntax, tableSchema } from './formats/csv.js';
import { COMPRESSIONS } from './containers/decompress.js';
import { editionOf, type Reader } from './editions.js';
import { DEFAULT_FIELD } from './formats/fields.js';
import type { Syntax } from './formats/frames.js';
import { jsonTableSchema } from './formats/json-forms.js';
import { JSON_LAYOUTS, jsonSyntax } from './formats/json.js';
import type { Selection } from './formats/record.js';
import { delimitedSyntax, TEXT_SYNTAXES } from './formats/text.js';
import { wetSyntax } from './formats/wet.js';

const count = z.int().min(0);

const readingSchema = z.object({
  format: z.enum(['text', 'json', 'csv', 'parquet', 'arrow', 'wet']),
  compression: z.enum(COMPRESSIONS).optional(),
  encoding: z.string(),
  field: z.string().optional(),
  /** All of them, if there are several. */
  fields: z.array(z.string()).optional(),
  layout: z.enum(JSON_LAYOUTS).optional(),
  table: tableSchema.optional(),
  jsonTable: jsonTableSchema.optional(),
  /** Why none of it can be read. */
  problem: z.string().optional(),
});
export type Reading = z.output<typeof readingSchema>;

/** What the start of a text says of its records, and where they begin. */
export type Structure = Pick<Reading, 'field' | 'fields' | 'layout' | 'table'> & {
  start: number;
  names?: string[];
};

export const inputSchema = readingSchema.extend({
  /** As the user gave it. A member of an archive has its path after the archive's name. */
  name: z.string(),
  /** The name of the input that it was unpacked from. */
  archive: z.string().optional(),
  bytes: count,
  sha256: z.string(),
  path: z.string(),
  /** Where it starts in `path`, if it was unpacked. */
  offset: count.optional(),
  /** While this stays the same, the file need not be hashed again. */
  stamp: z.string(),
});
export type Input = z.output<typeof inputSchema>;

/** A run of whole records. In Parquet and Arrow, `skip` and `count` are rows. */
export const pieceSchema = z.object({
  /** Where to start reading the file. */
  seek: count,
  /** Bytes to drop from there, once decompressed and turned into UTF-8. */
  skip: count,
  /** Bytes to take after those. Without it, all the rest. */
  count: count.optional(),
  line: count,
  /** A hash of the file up to the piece's end, or a little further. */
  digest: z.string(),
  /** Estimates. */
  bytes: count,
  tokens: count,
  /** Of the index, the ids and the kept fields. */
  extraBytes: count.optional(),
});
export type Piece = z.output<typeof pieceSchema>;
/** A piece whose output has not been estimated. */
export type Cut = Omit<Piece, 'tokens' | 'extraBytes'>;

export interface ReadRules extends ReadOptions {
  /** Which edition of the rules. By default the latest. */
  reader?: Reader;
  /** Whether each document comes with its record, to be looked at for signs. */
  withRecords?: boolean;
}

export interface SurveyRules extends ReadRules {
  taskBytes: number;
  tokenCharacters: number;
  align?: Align;
  skipErrors: boolean;
  /** Whether each read of the file is a request, so that it should be read as little as can be. */
  isRemote?: boolean;
}

/** The fields that options or a reading name, which may be none. */
export function wantedFields({ field, fields }: Pick<Reading, 'field' | 'fields'>): string[] {
  return fields ?? (field === undefined ? [] : [field]);
}

/** The other way round: fields as options and readings hold them. */
export function namedFields(fields: string[]): Pick<Reading, 'field' | 'fields'> {
  return { field: fields.at(0), fields: fields.length > 1 ? fields : undefined };
}

/** Which fields of a file's records make its documents. */
export function selectionOf(reading: Reading, rules: ReadRules): Selection {
  const { join = '\n', idField, keep, literalStrings, withRecords } = rules;
  const fields = reading.fields ?? [reading.field ?? DEFAULT_FIELD];
  return { fields, join, idField, keep, literalStrings, withRecords, edition: editionOf(rules) };
}

/** The fields that a record may lack, but that some record must have. */
export function askedFields(reading: Reading, rules: ReadRules): string[] {
  const isSparse = editionOf(rules).allowsSparseFields && reading.format !== 'text';
  const texts = reading.jsonTable ? reading.fields : rules.fields;
  return [(isSparse && texts) || [], rules.idField ?? [], rules.keep ?? []].flat();
}

/** How to find and parse the records of a text. */
export function syntaxOf(reading: Reading, rules: ReadRules): Syntax {
  const { format, layout, table } = reading;
  const selection = selectionOf(reading, rules);
  if (table) return csvSyntax(table, selection);
  if (layout) return jsonSyntax(layout, selection);
  if (format === 'wet') return wetSyntax(selection);
  if (format !== 'text') return TEXT_SYNTAXES.line; // a table with no header is blank
  return rules.delimiterLine === undefined
    ? TEXT_SYNTAXES[rules.split]
    : delimitedSyntax(rules.delimiterLine);
}
