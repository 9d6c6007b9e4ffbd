// Flags from zod schemas, so that each setting is declared, explained and checked in one place.
import { Option, type Command } from 'commander';
import { z } from 'zod';
import { TokunError } from '../pipeline/errors.js';
import { flagOf, parseNumber, validate } from '../io/validate.js';

interface Field {
  type?: string;
  description?: string;
  default?: unknown;
  enum?: string[];
  /** Given for a string or a list of them, whose flag may be repeated. */
  anyOf?: unknown[];
}

type Given = string | string[] | true | undefined;

const variableOf = (key: string): string => `TOKUN${flagOf(key).replace(/-+/g, '_').toUpperCase()}`;

/**
 * Adds a flag for each field of `schema` and, with `env`, lets a TOKUN_* variable stand in for it.
 * Returns a function that reads the checked values once the command line has been parsed.
 */
export function addFlags<S extends z.ZodObject>(
  command: Command,
  schema: S,
  { env = false } = {},
): () => z.output<S> {
  const fields = Object.entries(z.toJSONSchema(schema, { io: 'input' }).properties as Record<string, Field>);
  const options = new Map<string, Option>();
  for (const [key, field] of fields) {
    const notes = [
      field.enum?.join(', '),
      field.default ? `default: ${field.default as string}` : '',
      env && variableOf(key),
    ].filter(Boolean);
    const help = `${field.description}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
    const option = new Option(flagOf(key) + placeholder(key, field), help);
    if (field.anyOf) option.argParser((value, before: string[] = []) => [...before, value]);
    command.addOption(option);
    options.set(key, option);
  }

  return () => {
    const given = command.opts<Record<string, Given>>();
    // Commander reads --no-header as `header`, turned off.
    for (const [key, option] of options) {
      if (option.negate) given[key] = !given[option.attributeName()] || undefined;
    }
    const values = fields.map(([key, field]) => [
      key,
      convert(given[key] ?? (env ? fromEnvironment(key) : undefined), field),
    ]);
    try {
      return validate(schema, Object.fromEntries(values), 'The settings');
    } catch (error) {
      const { param, message } = error as TokunError;
      const key = param ?? '';
      const source = given[key] === undefined && env ? variableOf(key) : flagOf(key);
      throw new TokunError(
        'invalid_setting',
        source + message.slice(key.length).replace(', not a string', ''),
        source,
      );
    }
  };
}

/** A message of the library, with a flag in place of each option that it names in backquotes. */
export function withFlags(message: string): string {
  return message.replace(/"(?:[^"\\]|\\.)*"|`(\w+)`/g, (quoted, key?: string) =>
    key ? flagOf(key) : quoted,
  );
}

/** Throws an error of the library again, as the command line words it. */
export function rethrowWithFlags(error: unknown): never {
  if (!(error instanceof TokunError)) throw error;
  throw new TokunError(error.code, withFlags(error.message), error.param, { cause: error });
}

function placeholder(key: string, { type, enum: choices, anyOf }: Field): string {
  if (type === 'boolean') return '';
  if (type !== 'string' && !anyOf) return key.endsWith('Timeout') ? ' <seconds>' : ' <n>';
  return ` <${choices ? 'name' : flagOf(key).split('-').at(-1)}>`;
}

function fromEnvironment(key: string): string | undefined {
  const value = process.env[variableOf(key)];
  // Kubernetes sets TOKUN_PORT=tcp://... in every pod beside a Service named tokun.
  if (key === 'port' && value?.startsWith('tcp://')) return undefined;
  // An empty variable is an unset one, except for the key: that would open the server by accident.
  return value === '' && key !== 'apiKey' ? undefined : value;
}

/** What cannot be converted stays text, for the schema to refuse. */
function convert(value: Given, { type }: Field): unknown {
  if (typeof value !== 'string' || type === 'string') return value;
  if (type === 'boolean') return z.stringbool().safeParse(value).data ?? value;
  return parseNumber(value);
}
