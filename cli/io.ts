import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { z } from 'zod';
import { readWholeFile } from '../io/files.js';
import { decodeText } from '../io/charset.js';
import { TokunError } from '../pipeline/errors.js';
import { chunksOf } from '../server/wire/chunks.js';
import type { Pieces } from '../server/wire/replies.js';

export const charsetFlag = z
  .string()
  .optional()
  .describe('the charset of the input; by default UTF-8, or what its byte-order mark says');

/** Someone at a terminal would otherwise take the wait for a hang. */
export function announceStdin(): void {
  if (process.stdin.isTTY) console.error('tokun: reading standard input; end it with Ctrl-D');
}

/** A file's bytes or, without one or with `-`, all of stdin. */
export async function readInput(file?: string): Promise<{ bytes: Buffer; subject: string }> {
  if (file !== undefined && file !== '-') {
    return { bytes: await readWholeFile(file), subject: JSON.stringify(file) };
  }
  announceStdin();
  return { bytes: await buffer(process.stdin), subject: 'Standard input' };
}

export async function readText(file: string | undefined, charset: string | undefined): Promise<string> {
  const { bytes, subject } = await readInput(file);
  try {
    return decodeText(bytes, subject, charset);
  } catch (error) {
    if (!(error instanceof TokunError) || error.code !== 'invalid_text_encoding') throw error;
    throw new TokunError(error.code, `${error.message} Or name its charset with --charset.`);
  }
}

/** The TEXT argument or, without it, stdin. */
export async function textArgument(given: string | undefined, charset: string | undefined): Promise<string> {
  if (given === undefined) return readText(undefined, charset);
  if (charset !== undefined) {
    throw new TokunError('invalid_setting', '--charset is for stdin, not for a TEXT argument.');
  }
  // Node has already replaced any bad byte with U+FFFD. Linux still has the original.
  if (
    given.includes('\ufffd') &&
    !isUtf8(await readFile('/proc/self/cmdline').catch(() => Buffer.alloc(0)))
  ) {
    throw new TokunError(
      'invalid_text_encoding',
      'TEXT is not valid UTF-8. Send it on stdin, with --charset.',
    );
  }
  return given;
}

export async function print(pieces: Pieces): Promise<void> {
  for (const chunk of chunksOf(pieces)) {
    if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
  }
}

export function printJson(value: unknown): Promise<void> {
  return print([JSON.stringify(value), '\n']);
}

/** Columns of text, aligned left. */
export function table(rows: string[][]): string {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  return rows
    .map(
      (row) =>
        `${row
          .map((cell, column) => cell.padEnd(widths[column]))
          .join('  ')
          .trimEnd()}\n`,
    )
    .join('');
}

/** Such as `1 shard` or `1,024 shards`. */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
