// Every server setting, once. The CLI makes a flag and a TOKUN_* variable of each.
import { z } from 'zod';
import { decodeBodyBytes } from './wire/limits.js';

const MIB = 2 ** 20;
const atLeastOne = z.int().min(1);
/** A timer overflows at 24 days. */
const seconds = z.number().positive().max(1_000_000);
const isOrigin = (value: string): boolean =>
  value === '*' || (URL.canParse(value) && new URL(value).origin === value);

const processOptions = z.object({
  host: z
    .string()
    .regex(/^\S+$/, 'must be an address or a host name')
    .default('127.0.0.1')
    .describe('the address to listen on'),
  port: z.int().min(0).max(65_535).default(3000).describe('the port to listen on; 0 takes any free one'),
  apiKey: z
    .string()
    .regex(/^[!-~]+$/, 'must be visible ASCII characters, with no spaces, and not empty')
    .optional()
    .describe('the bearer key that /v1, /info and /metrics require'),
  corsOrigin: z
    .string()
    .transform((list) => list.split(',').map((origin) => origin.trim()))
    .refine(
      (origins) => origins.every(isOrigin),
      'must be * or origins such as https://example.com, with commas between',
    )
    .optional()
    .describe('origins whose pages may call the API, with commas between, or *'),
  logLevel: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('the least level to log'),
});

const limitOptions = z.object({
  // At 65,536 tokens the JSON of an embed reply nears the longest string that V8 can parse.
  maxTokens: atLeastOne.max(65_536).default(16_384).describe('tokens in one request'),
  maxInputs: atLeastOne.max(65_536).default(2048).describe('texts in one request'),
  maxStreamBytes: atLeastOne.default(1024 * MIB).describe('bytes in the body of one stream'),

  maxRequests: atLeastOne.default(512).describe('requests in progress'),
  maxQueuedTokens: atLeastOne
    .optional()
    .describe('tokens waiting for the engine (default: 8 times --max-tokens)'),
  maxBufferedBytes: atLeastOne
    .optional()
    .describe('bytes held for requests and replies (default: 256 MiB, more if --max-tokens needs it)'),
  maxStreams: atLeastOne.default(4).describe('streams in progress'),
  maxConnections: atLeastOne.default(8192).describe('open connections'),

  idleTimeout: seconds
    .default(30)
    .describe('how long a client may neither send nor read; a very slow reader seems idle too'),
  requestTimeout: seconds.default(120).describe('how long a request may take, to the last byte of its reply'),
  streamTimeout: seconds.default(3600).describe('the same for a stream'),
  keepAliveTimeout: seconds.default(72).describe('how long a connection is kept open between requests'),
  shutdownTimeout: seconds.default(30).describe('how long SIGTERM waits for accepted requests'),
});

export const serverOptions = processOptions.extend(limitOptions.shape);
export const LIMIT_NAMES = limitOptions.keyof().options;
/** A plugin's connections are its host's business. */
export const pluginOptions = limitOptions
  .omit({ maxConnections: true, idleTimeout: true, keepAliveTimeout: true, shutdownTimeout: true })
  .extend({ apiKey: processOptions.shape.apiKey });

export type ServerOptions = z.output<typeof serverOptions>;
export type Settings = ServerOptions & { maxQueuedTokens: number; maxBufferedBytes: number };
export type Limits = Pick<Settings, (typeof LIMIT_NAMES)[number]>;

/** Fills in the limits whose defaults follow from other limits. */
export function withDerivedLimits(options: ServerOptions): Settings {
  return {
    ...options,
    maxQueuedTokens: options.maxQueuedTokens ?? 8 * options.maxTokens,
    maxBufferedBytes: options.maxBufferedBytes ?? Math.max(256 * MIB, 2 * decodeBodyBytes(options)),
  };
}
