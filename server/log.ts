// The log must never stall or stop the service. pino's own destination can: it retries a failed write for
// ever, and blocks the exit while a pipe is full.
import { pino, type Logger } from 'pino';

const MAX_UNREAD_BYTES = 16 * 2 ** 20;
const FLUSH_MS = 1000;

/** Logs to stderr, and drops the lines that it cannot take. */
export function createLog(level: string): Logger {
  process.stderr.on('error', () => undefined);
  const write = (line: string): void => {
    if (process.stderr.writableLength < MAX_UNREAD_BYTES) process.stderr.write(line);
  };
  return pino({ level }, { write });
}

/** Gives the last lines a moment to be read. */
export function flushLog(): Promise<void> {
  return new Promise((resolve) => {
    setTimeout(resolve, FLUSH_MS);
    process.stderr.write('', () => resolve());
  });
}
