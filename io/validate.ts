import { z } from 'zod';
import { ALIGNMENTS } from '../pipeline/align.js';
import { kindOf } from '../pipeline/arguments.js';
import { fieldError, TokunError } from '../pipeline/errors.js';

export const alignOption = z
  .enum(ALIGNMENTS)
  .default('fixed')
  .describe('where tokens are cut: every 16 characters, or also after each word');
export const signalOption = z.instanceof(AbortSignal, { error: 'must be an AbortSignal' }).optional();

/** Parses `value`, or throws an error that names the first field at fault. `subject` names the whole. */
export function validate<S extends z.ZodType>(schema: S, value: unknown, subject: string): z.output<S> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  // Only now the slower parse, whose messages complete a sentence that starts with the field's name.
  const [issue] = schema.safeParse(value, { error: describe }).error!.issues;
  throw toError(issue, subject);
}

/** For flags and query strings, which hold only text. What is no number stays as it is, for a schema to refuse. */
export function parseNumber(value: unknown): unknown {
  return typeof value === 'string' && value.trim() !== '' && !Number.isNaN(Number(value))
    ? Number(value)
    : value;
}

/** The flag for an option: `--max-tokens` for `maxTokens`. */
export function flagOf(key: string): string {
  return `--${key.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

const EXPECTED: Partial<Record<string, string>> = {
  array: 'a list',
  int: 'a whole number',
  object: 'an object',
};

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      const expected = EXPECTED[issue.expected] ?? `a ${issue.expected}`;
      if (issue.input === undefined) return `is missing: it must be ${expected}`;
      return issue.expected === 'int'
        ? `must be ${expected}`
        : `must be ${expected}, not ${kindOf(issue.input)}`;
    }
    case 'invalid_value':
      return `must be ${issue.values.length > 1 ? 'one of ' : ''}${issue.values.join(', ')}`;
    case 'too_small':
      return `must be ${issue.inclusive ? 'at least' : 'above'} ${issue.minimum}`;
    case 'too_big':
      return `must be ${issue.inclusive ? 'at most' : 'below'} ${issue.maximum}`;
    case 'unrecognized_keys': {
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      return `is not known here: use ${known.join(', ')}`;
    }
    default:
      return undefined;
  }
}

function toError(issue: z.core.$ZodIssue, subject: string): TokunError {
  const path = issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0].slice(0, 64)] : issue.path;
  if (path.length === 0) return new TokunError('invalid_input', `${subject} ${issue.message}.`);
  const param = path.map((key, i) =>
    typeof key === 'number' ? `[${key}]` : `${i > 0 ? '.' : ''}${String(key)}`,
  );
  return fieldError('invalid_input', param.join(''), `${issue.message}.`);
}
