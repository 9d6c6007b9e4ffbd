// The core's calls that need the weights.
import { alignField, ALIGNMENTS, type AlignOptions } from './align.js';
import { checkChoice, checkOptions, checkText } from './arguments.js';
import { Codec } from './codec.js';
import { defaultWeights, INT8_SCALE, MODEL } from './default-model.js';
import { readTokens } from './detokenize.js';
import { checkDocument, type Decodable, type Embedded } from './documents.js';
import { DTYPES, quantize, type Dtype, type Quantized, type ValuesOf } from './dtypes.js';
import { fieldError } from './errors.js';
import { Score, type Accuracy } from './score.js';
import { TOKEN_CHARACTERS, tokenizeBy } from './text.js';

export interface EmbedOptions<D extends Dtype = Dtype> extends AlignOptions {
  /** Default: `float32`. */
  dtype?: D;
}

const INFO = { model: MODEL, tokenCharacters: TOKEN_CHARACTERS, int8Scale: INT8_SCALE };

let defaultCodec: Codec | undefined;

/** Made on first use, so that a program which only counts tokens pays nothing for it. */
function codec(): Codec {
  defaultCodec ??= new Codec(defaultWeights());
  return defaultCodec;
}

/**
 * A text's embeddings: 256 numbers for each token.
 *
 * @example
 * const { tokens, embeddings } = embed('two words', { align: 'words', dtype: 'int8' });
 * // tokens is 2, and embeddings is an Int8Array of 512
 */
export function embed<D extends Dtype = 'float32'>(
  text: string,
  options: EmbedOptions<D> = {},
): Embedded<ValuesOf<D>> {
  checkText(text);
  if (typeof options === 'number') options = {}; // `texts.map(embed)` passes an index
  checkOptions(options, ['align', 'dtype']);
  const align = checkChoice(options.align, 'align', ALIGNMENTS);
  const dtype = checkChoice(options.dtype, 'dtype', DTYPES);
  const { length, tokens, bytes } = tokenizeBy(TOKEN_CHARACTERS, text, align);
  const embeddings = quantize(codec().encode(bytes), dtype, INT8_SCALE) as ValuesOf<D>;
  return { length, tokens, embeddings, ...alignField(align) };
}

/**
 * A document's text, from embeddings in any dtype.
 *
 * @example
 * decode(embed('Une unité lexicale')); // 'Une unité lexicale'
 */
export function decode(document: Decodable<Quantized>): string {
  const checked = checkDocument(document, 'document', INFO);
  return readTokens(TOKEN_CHARACTERS, codec().decode(checked.embeddings), checked, 'document.');
}

/**
 * The shares of a text's bytes, characters and tokens that a document's embeddings give back.
 *
 * @example
 * accuracy('Une unité', embed('Une unité', { dtype: 'int8' })); // { byte: 1, character: 1, token: 1 }
 */
export function accuracy(text: string, document: Decodable<Quantized>): Accuracy {
  checkText(text);
  const { embeddings, align } = checkDocument(document, 'document', INFO);
  const { bytes, length, tokens } = tokenizeBy(TOKEN_CHARACTERS, text, align);
  const decoded = codec().decode(embeddings);
  if (decoded.length !== bytes.length) {
    throw fieldError(
      'invalid_length',
      'document.embeddings',
      `must have a row for each of the text's ${tokens} tokens.`,
    );
  }
  return new Score(TOKEN_CHARACTERS, align).update(bytes, decoded, length).accuracy;
}
