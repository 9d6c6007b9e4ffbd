// Checks what programs pass to a Tokun.
import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { alignOption, signalOption, validate } from '../io/validate.js';
import { ALIGNMENTS, type Align } from '../pipeline/align.js';
import { checkChoice, checkOptions, checkTexts, wrongType } from '../pipeline/arguments.js';
import { checkDocument, checkModel, checkValues } from '../pipeline/documents.js';
import { DIM, DTYPES, type Dtype, type Quantized } from '../pipeline/dtypes.js';
import { fieldError } from '../pipeline/errors.js';
import { measureText, tokensFor } from '../pipeline/text.js';
import type { CountedTexts } from './cursors.js';
import type { Decodable, ModelInfo, Packed, PackOptions } from './types.js';

const align = z.enum(ALIGNMENTS).optional();
const counts = z.array(z.int().min(0));
/** Not strict: `embed` and `decode` let other keys pass. */
const looseOptions = z.object({
  align,
  signal: signalOption.nullable().transform((signal) => signal ?? undefined),
});
const packedArgument = z.object({ packed: z.object({ lengths: counts, counts: counts.optional(), align }) });

export const SYNC_OPTIONS = ['align', 'dtype', 'into'];
export const PACK_OPTIONS = ['signal', ...SYNC_OPTIONS];
export const roundTripOptions = z.strictObject({
  signal: signalOption,
  align: alignOption,
  noise: z.number().min(0).default(0),
  seed: z.int().default(() => randomInt(2 ** 32)),
});

/** As a callback of `map`, a method is passed an index, which is no option. */
export function callOptions(options: unknown): z.output<typeof looseOptions> {
  return validate(looseOptions, typeof options === 'number' ? {} : options, 'options');
}

/** With no schema, which would take longer than a short call does. */
export function packOptions(options: PackOptions, known: string[]): { align: Align; dtype: Dtype } {
  checkOptions(options, known);
  if (options.signal !== undefined && !(options.signal instanceof AbortSignal)) {
    throw fieldError('invalid_input', 'signal', 'must be an AbortSignal.');
  }
  return {
    align: checkChoice(options.align, 'align', ALIGNMENTS),
    dtype: checkChoice(options.dtype, 'dtype', DTYPES),
  };
}

export function countTexts(
  given: readonly string[],
  tokenCharacters: number,
  align: Align = 'fixed',
): CountedTexts {
  const texts = checkTexts(given).slice(); // the caller may change the list while the call waits
  const counted: CountedTexts = { texts, align, lengths: [], counts: [], tokens: 0 };
  for (const text of texts) {
    const { length, tokens } = measureText(text, tokenCharacters, align);
    counted.lengths.push(length);
    counted.counts.push(tokens);
    counted.tokens += tokens;
  }
  return counted;
}

export function checkDocuments(documents: unknown, info: ModelInfo, usual?: Align): Decodable[] {
  if (!Array.isArray(documents)) throw wrongType('documents', 'a list', documents);
  return Array.from(documents, (document, i) => checkDocument(document, `documents[${i}]`, info, usual));
}

export function pack<Values extends Quantized>(texts: CountedTexts, embeddings: Values): Packed<Values> {
  const { lengths, tokens, align, counts } = texts;
  return align === 'words' ? { lengths, tokens, embeddings, align, counts } : { lengths, tokens, embeddings };
}

/** A document for each text. */
export function unpack(packed: Packed & { model?: unknown }, info: ModelInfo): Decodable<Quantized>[] {
  const shape = validate(packedArgument, { packed }, 'packed').packed;
  const { lengths, align } = shape;
  const counts = shape.counts ?? lengths.map((length) => tokensFor(length, info.tokenCharacters));
  const values = checkValues(packed.embeddings, 'packed.embeddings');
  checkModel(packed.model, 'packed.model', info);
  const tokens = counts.reduce((sum, count) => sum + count, 0);
  if (counts.length !== lengths.length || tokens * DIM !== values.length) {
    throw fieldError('invalid_length', 'packed.lengths', 'do not fit its embeddings.');
  }

  let start = 0;
  return lengths.map((length, i) => {
    const embeddings = values.subarray(start, start + counts[i] * DIM);
    start += embeddings.length;
    return { embeddings, length, align };
  });
}
