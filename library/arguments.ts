// Checks what programs pass to a Tokun.
import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { ALIGNMENTS, type Align } from '../pipeline/align.js';
import { dequantize, DTYPES } from '../pipeline/dtypes.js';
import { checkEmbeddings, DIM } from '../pipeline/embeddings.js';
import { fieldError } from '../pipeline/errors.js';
import { checkLength, tokensFor } from '../pipeline/text.js';
import { alignOption, signalOption, validate } from '../io/validate.js';
import type { Decodable, ModelInfo, Packed } from './types.js';

const align = z.enum(ALIGNMENTS).optional();
const counts = z.array(z.int().min(0));
const shared = { signal: signalOption, align: alignOption };
/** Not strict: `embed` and `decode` have always let other keys pass. */
const looseOptions = z.object({
  ...shared,
  signal: signalOption.nullable().transform((signal) => signal ?? undefined),
});

export const packOptions = z.strictObject({ ...shared, dtype: z.enum(DTYPES).default('float32') });
export const roundTripOptions = z.strictObject({
  ...shared,
  noise: z.number().min(0).default(0),
  seed: z.int().default(() => randomInt(2 ** 32)),
});

const documentsArgument = z.object({
  documents: z.array(
    z.object({
      embeddings: z.instanceof(Float32Array, { error: 'must be a Float32Array' }),
      length: z.number().optional(),
      align,
      lengths: z.unknown().optional(),
    }),
  ),
});
const packedArgument = z.object({ packed: z.object({ lengths: counts, counts: counts.optional(), align }) });

/** As a callback of `map`, a method is passed an index, which is no option. */
export function callOptions(options: unknown): z.output<typeof looseOptions> {
  return validate(looseOptions, typeof options === 'number' ? {} : options, 'options');
}

export function checkDocuments(
  documents: readonly Decodable[],
  tokenCharacters: number,
  usual: Align,
): (Decodable & { align: Align })[] {
  return validate(documentsArgument, { documents }, 'documents').documents.map((document, i) => {
    const { embeddings, align = usual } = document;
    // What `embedPacked` gives has embeddings too, and would pass for one text.
    const lengths: unknown[] =
      document.length === undefined && Array.isArray(document.lengths) ? document.lengths : [];
    if (lengths.length > 1) {
      throw fieldError(
        'invalid_input',
        `documents[${i}]`,
        `is ${lengths.length} texts packed together. Use decodePacked.`,
      );
    }
    const length = document.length ?? (lengths[0] as number | undefined);
    const tokens = checkEmbeddings(embeddings, `documents[${i}].embeddings`);
    if (length !== undefined) checkLength(length, tokens, tokenCharacters, `documents[${i}].length`, align);
    return { embeddings, length, align };
  });
}

/** A document for each text. */
export function unpack(packed: Packed, { tokenCharacters, int8Scale }: ModelInfo): Decodable[] {
  const {
    lengths,
    align,
    counts = lengths.map((length) => tokensFor(length, tokenCharacters)),
  } = validate(packedArgument, { packed }, 'packed').packed;
  const values = dequantize(packed.embeddings, int8Scale);
  if (
    counts.length !== lengths.length ||
    counts.reduce((sum, count) => sum + count, 0) * DIM !== values.length
  ) {
    throw fieldError('invalid_length', 'packed.lengths', 'do not fit its embeddings.');
  }
  let end = 0;
  return lengths.map((length, i) => ({
    embeddings: values.subarray(end, (end += counts[i] * DIM)),
    length,
    align,
  }));
}
