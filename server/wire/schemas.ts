// One schema for each request and reply: validation, types and OpenAPI all come from these.
import { z } from 'zod';
import { ALIGNMENTS } from '../../pipeline/align.js';
import { DTYPES } from '../../pipeline/dtypes.js';
import { DIM } from '../../pipeline/embeddings.js';
import { kindOf } from '../../pipeline/arguments.js';
import { parseNumber } from '../../io/validate.js';

/** The schemas that OpenAPI lists by name. */
export const components = z.registry<{ id?: string; description?: string } & Record<string, unknown>>();

export function described<S extends z.ZodType>(schema: S, description: string, more: object = {}): S {
  const copy = schema.clone();
  components.add(copy as z.ZodType, { description, ...more });
  return copy;
}

const count = z.int().min(0);
const index = described(count, "The input's position, from 0.");
const length = described(count, 'Code points in the text.');
const tokens = described(count, 'Tokens in the text. One that is not full is padded with U+0000.');
const model = described(z.string(), "The weights' name and a hash of their contents.");
const dtype = described(z.enum(DTYPES), 'Default: float32. An int8 value times `scale` is the float.');
const encoding = described(
  z.enum(['json', 'base64']),
  '`json`, the default, is rows of 256 numbers. `base64` is little-endian and row-major.',
);
const scale = described(z.number().positive(), 'With int8, the float that one step stands for.');
const noise = described(
  z.number().min(0),
  'The standard deviation of Gaussian noise added to the embeddings, whose own is 1. Default: 0.',
);
const seed = described(z.int(), 'Makes the noise repeatable.');
const align = described(
  z.enum(ALIGNMENTS),
  '`fixed`, the default, fills every token but the last. `words` also ends a token after each separator.',
);
const cutAtWords = described(z.literal('words'), 'Present if the tokens were cut at words.').optional();
const rowsOrBase64 = z.union([z.array(z.array(z.number()).length(DIM)), z.string()]);

/** Stops at the first bad item. Left to itself, zod would describe every one of a million. */
function checkInput(value: unknown, context: z.RefinementCtx): unknown {
  const list: unknown[] = Array.isArray(value) ? value : [value];
  const at = list.findIndex((item) => typeof item !== 'string');
  if (at < 0) return value;
  if (value === undefined) {
    context.addIssue({ code: 'custom', message: 'is missing: send a string or a list of strings' });
  } else if (list === value) {
    context.addIssue({ code: 'custom', path: [at], message: `must be a string, not ${kindOf(list[at])}` });
  } else {
    context.addIssue({
      code: 'custom',
      message: `must be a string or a list of strings, not ${kindOf(value)}`,
    });
  }
  return z.NEVER;
}

export const input = z.preprocess(
  checkInput,
  described(
    z.union([z.string(), z.array(z.string())]),
    'A text, or a list of texts. It is never trimmed or normalised, nor truncated unless you ask.',
  ),
);

const batch = {
  maxTokens: described(
    z.int().min(1),
    'The most tokens for one input, `bos` and `eos` included. A longer input is an error, unless `truncate`.',
  ),
  padding: described(
    z.enum(['max', 'longest']),
    'Pads every input to `maxTokens`, or to the longest. Default: `max` with `maxTokens`, else `longest`.',
  ),
  bos: described(z.boolean(), 'Puts the character U+0002 before each input.'),
  eos: described(z.boolean(), 'Puts the character U+0003 after each input, even a truncated one.'),
  truncate: described(z.boolean(), 'Drops the end of an input that is over `maxTokens`.'),
};
const parseBoolean = (value: unknown): unknown => z.stringbool().safeParse(value).data ?? value;
/** Not strict: this route ignores other query parameters. */
export const tokenizeQuery = z
  .object({
    maxTokens: z.preprocess(parseNumber, batch.maxTokens),
    padding: batch.padding,
    bos: z.preprocess(parseBoolean, batch.bos),
    eos: z.preprocess(parseBoolean, batch.eos),
    truncate: z.preprocess(parseBoolean, batch.truncate),
    align,
  })
  .partial();
export const tokenizeRequest = z.strictObject({ input, ...z.object({ ...batch, align }).partial().shape });
export const tokenizeReply = z.object({
  align: cutAtWords,
  data: z.array(
    z.object({
      index,
      length,
      tokens,
      mask: described(
        z.array(count.max(1)),
        'With a batch option: for each token, 0 if it is only padding, else 1.',
      ).optional(),
      truncated: described(
        z.boolean(),
        "With a batch option: whether the input's end was dropped.",
      ).optional(),
      bytes: described(
        z.array(z.array(count.max(255))),
        '`tokens` rows of UTF-32-BE bytes: 64 each, with the shipped weights.',
      ),
    }),
  ),
});

export const countQuery = z.strictObject({ align: align.optional() });
export const countRequest = z.strictObject({ input, ...countQuery.shape });
export const countReply = z.object({
  align: cutAtWords,
  tokens: described(count, 'Tokens in all the inputs.'),
  data: z.array(z.object({ index, length, tokens })),
});

const truncate = described(
  z.union([z.boolean(), z.enum(['END', 'START', 'NONE'])], 'must be true, false, END, START or NONE'),
  "`true` or `END` drops the end of an input that is over the server's limit of tokens. `START` drops its start.",
);
const keptTokens = described(
  z.union([z.int().min(1), z.literal(-1)], "must be at least 1, or -1 for the server's limit"),
  "Keeps at most this many tokens of each input, the first unless `truncate` is `START`. -1 is the server's limit.",
);

export const truncationFields = {
  truncate: truncate.nullish(),
  truncate_prompt_tokens: keptTokens.nullish(),
};
const truncationQuery = {
  truncate: z.preprocess(parseBoolean, truncate).optional(),
  truncate_prompt_tokens: z.preprocess(parseNumber, keptTokens).optional(),
};
export const truncationReply = {
  truncated: described(z.boolean(), 'If truncation was asked for: whether this input was cut.').optional(),
  dropped: described(
    z.int().min(0),
    'If truncation was asked for: the code points that were cut off.',
  ).optional(),
};

export type Truncation = z.output<z.ZodObject<typeof truncationFields>>;

const npyOptions = { dtype: dtype.optional(), align: align.optional() };
export const npyQuery = z.strictObject({ ...npyOptions, ...truncationQuery });
export const npyRequest = z.strictObject({ input, ...npyOptions, ...truncationFields });
const embedOptions = { dtype: dtype.optional(), encoding: encoding.optional(), align: align.optional() };
export const embedQuery = z.strictObject({ ...embedOptions, ...truncationQuery });
export const embedRequest = z.strictObject({ input, ...embedOptions, ...truncationFields });
const embedFormat = {
  model,
  dim: z.literal(DIM),
  dtype,
  encoding,
  scale: scale.optional(),
  align: cutAtWords,
};
export const embedReply = z.object({
  ...embedFormat,
  data: z.array(z.object({ index, ...truncationReply, length, tokens, embeddings: rowsOrBase64 })),
});
export type EmbedFormat = Omit<z.output<typeof embedReply>, 'data'>;

export const decodeRequest = z.object({
  model: described(
    z.string(),
    "If given, it must be the server's or a shipped one: another model's embeddings would decode to garbage.",
  ).optional(),
  dim: z.literal(DIM).optional(),
  dtype: dtype.default('float32'),
  encoding: encoding.optional(),
  align: align.optional(),
  scale: described(scale, "With int8, the float that one step stands for. Default: the model's.").optional(),
  data: z.array(
    z.object({
      // decode-request.ts checks the millions of values as it converts them.
      embeddings: described(
        z.custom<string | unknown[]>(
          (value) => typeof value === 'string' || Array.isArray(value),
          `must be rows of ${DIM} numbers, or a base64 string`,
        ),
        'Rows of 256 finite numbers, or their bytes in base64.',
        { anyOf: z.toJSONSchema(rowsOrBase64).anyOf },
      ),
      length: described(count, 'Cuts the text exactly. Without it, trailing U+0000 is dropped.').optional(),
      tokens: described(count, 'If given, it must be the number of rows.').optional(),
    }),
  ),
});
export const decodeReply = z.object({ model, data: z.array(z.object({ index, text: z.string() })) });

export type DecodeReply = z.output<typeof decodeReply>;

const share = z.number().min(0).max(1);
const accuracy = described(
  z.object({ byte: share, character: share, token: share }),
  'The shares of bytes, characters and tokens that came back wholly right. Padding is not scored.',
  { id: 'Accuracy' },
);
export const roundTripQuery = z.strictObject({
  noise: z.preprocess(parseNumber, noise).optional(),
  seed: z.preprocess(parseNumber, seed).optional(),
  align: align.optional(),
});
export const roundTripRequest = z.strictObject({
  input,
  noise: noise.optional(),
  seed: seed.optional(),
  align: align.optional(),
});
export const roundTripReply = z.object({
  model,
  align: cutAtWords,
  lossless: z.boolean(),
  accuracy,
  data: z.array(
    z.object({
      index,
      text: described(z.string(), 'What the decoder returned.'),
      lossless: z.boolean(),
      accuracy,
    }),
  ),
});

export const streamQuery = z.strictObject({
  dtype: described(dtype, 'Default: float32.').default('float32'),
  align: align.optional(),
});
export const streamLine = z.object({
  text: z.string(),
  // A larger number would come back rounded.
  id: z
    .custom<string | number | null>(
      (id) =>
        id === null ||
        typeof id === 'string' ||
        (typeof id === 'number' && Math.abs(id) <= Number.MAX_SAFE_INTEGER),
      'must be a string, or a number below 2^53',
    )
    .optional(),
});

export const errorReply = described(
  z.object({
    error: z.object({
      message: described(z.string(), 'The cause and the fix.'),
      type: z.enum(['invalid_request_error', 'authentication_error', 'rate_limit_error', 'server_error']),
      param: described(z.string().nullable(), 'The field at fault.'),
      code: described(z.string(), 'A stable name for the cause.'),
    }),
  }),
  'An error.',
  { id: 'Error' },
);
export type ErrorReply = z.output<typeof errorReply>;
