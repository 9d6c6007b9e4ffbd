// One text's embeddings, as `embed` gives them and `decode` takes them.
import { ALIGNMENTS, type Align } from './align.js';
import { checkChoice, isObject, wrongType } from './arguments.js';
import { checkLength } from './detokenize.js';
import { dequantize, isQuantized, type Quantized } from './dtypes.js';
import { checkEmbeddings } from './embeddings.js';
import { fieldError } from './errors.js';

export interface Embedded<Values extends Quantized = Float32Array> {
  /** Code points in the text. */
  length: number;
  tokens: number;
  /** `tokens` rows of 256, row-major. */
  embeddings: Values;
  /** Present if the tokens were cut at words. */
  align?: 'words';
}

export interface Decodable<Values extends Quantized = Float32Array> {
  embeddings: Values;
  /** Cuts the text exactly. Without it, trailing U+0000 is taken for padding and dropped. */
  length?: number;
  /** How its tokens were cut. */
  align?: Align;
  /** The model that made it, if that is known. Any other model then refuses it. */
  model?: string;
}

/** What it takes to read a model's embeddings. */
export interface ModelInfo {
  /** The weights' name and a hash of their contents. Embeddings decode only with the model that made them. */
  model: string;
  tokenCharacters: number;
  /** The float that one int8 step stands for. */
  int8Scale: number;
}

/** Checks a document that errors call `name`, and gives it in float32. `usual` is for one with no `align`. */
export function checkDocument(document: unknown, name: string, info: ModelInfo, usual?: Align): Decodable {
  if (!isObject(document)) throw wrongType(name, 'an object', document);
  const values = checkValues(document.embeddings, `${name}.embeddings`);
  checkModel(document.model, `${name}.model`, info);
  const align =
    document.align === undefined ? usual : checkChoice(document.align, `${name}.align`, ALIGNMENTS);
  const length = lengthOf(document, name);
  const embeddings = dequantize(values, info.int8Scale);
  const tokens = checkEmbeddings(embeddings, `${name}.embeddings`);
  if (length !== undefined) checkLength(length, tokens, info.tokenCharacters, `${name}.length`, align);
  return { embeddings, length, align };
}

export function checkValues(values: unknown, name: string): Quantized {
  if (isQuantized(values)) return checkAttached(values, name);
  const problem = 'must be a Float32Array. A Uint16Array of float16 bits or an Int8Array will do too.';
  throw fieldError('invalid_input', name, problem);
}

/** An array whose buffer was transferred, as by `postMessage`, reads as empty, and would pass for no text. */
export function checkAttached<Values extends Quantized>(values: Values, name: string): Values {
  if (values.length > 0) return values;
  try {
    values.at(0);
    return values;
  } catch {
    throw fieldError('invalid_input', name, 'has lost its memory: its buffer was transferred or shrunk.');
  }
}

/** Only a model's id is compared: a program may keep a label of its own under the same key. */
export function checkModel(named: unknown, name: string, { model }: ModelInfo): void {
  const isId = typeof named === 'string' && /^tokun-.*-[0-9a-f]{8}$/.test(named);
  if (isId && named !== model) {
    throw fieldError('model_mismatch', name, `is not ${model}, so this model would misread the embeddings.`);
  }
}

/** What `embedPacked` gives has embeddings too, and would pass for one text. */
export function lengthOf(document: Record<string, unknown>, name: string): number | undefined {
  let { length } = document;
  if (length === undefined && Array.isArray(document.lengths)) {
    const texts = document.lengths.length;
    if (texts > 1) {
      throw fieldError('invalid_input', name, `is ${texts} texts packed together. Use decodePacked.`);
    }
    length = document.lengths[0];
  }
  if (length === undefined || typeof length === 'number') return length;
  throw wrongType(`${name}.length`, 'a number', length);
}
