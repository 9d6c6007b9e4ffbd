// Flags from zod schemas, so that each setting is declared, explained and checked in one place.
import { Option, type Command } from 'commander';
import { z } from 'zod';
import { TokunError } from '../pipeline/errors.js';
import { flagOf, parseNumber, validate } from '../pipeline/validate.js';

interface Field {
  type?: string;
  description?: string;
  default?: unknown;
  enum?: string[];
}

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
  for (const [key, field] of fields) {
    const notes = [
      field.enum?.join(', '),
      field.default ? `default: ${field.default as string}` : '',
      env && variableOf(key),
    ].filter(Boolean);
    const help = `${field.description}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`;
    command.addOption(new Option(flagOf(key) + placeholder(key, field), help));
  }

  return () => {
    const given = command.opts<Record<string, string | true | undefined>>();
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

function placeholder(key: string, { type, enum: choices }: Field): string {
  if (type === 'boolean') return '';
  if (type !== 'string') return key.endsWith('Timeout') ? ' <seconds>' : ' <n>';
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
function convert(value: string | true | undefined, { type }: Field): unknown {
  if (typeof value !== 'string' || type === 'string') return value;
  if (type === 'boolean') return z.stringbool().safeParse(value).data ?? value;
  return parseNumber(value);
}
