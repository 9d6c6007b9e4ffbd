// Tries a request again while its failure may pass.
import { setTimeout as sleep } from 'node:timers/promises';
import { TokunError } from '../../pipeline/errors.js';

const BACK_OFF_MS = { first: 100, longest: 20_000 };
/** What Node calls a connection's failures that another try cannot mend. */
const LASTING = /^(ENOTFOUND|ERR_INVALID_|ERR_TLS_|ERR_SSL_|EPROTO)|CERT|UNABLE_TO_VERIFY/;

/** Why a request failed. The message follows a colon, and quotes nothing that the server said, nor any URL. */
export class Failure extends Error {
  constructor(
    reason: string,
    readonly details: { status?: number; mayPass?: boolean; waitMs?: number } = {},
  ) {
    super(reason);
  }
}

/** `explanation` says what the status means there. */
export function statusFailure(status: number, explanation?: string, retryAfter?: string | null): Failure {
  const mayPass = status === 408 || status === 429 || (status >= 500 && status !== 501);
  const reason = `the server answered ${status}${explanation ? ` (${explanation})` : ''}`;
  return new Failure(reason, { status, mayPass, waitMs: 1000 * Math.min(Number(retryAfter) || 0, 300) });
}

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof Failure && error.details.status === status;
}

/** Counts the failures of one request. */
export class Attempts {
  private failures = 0;

  constructor(
    private readonly verb: string,
    private readonly path: string,
  ) {}

  /** Waits before the next try, or throws the error that ends them. */
  async failed(error: unknown): Promise<void> {
    if (error instanceof TokunError) throw error;
    const { message, details } = error instanceof Failure ? error : connectionFailure(error);
    this.failures++;
    if (!details.mayPass || this.failures >= setting('TOKUN_STORAGE_TRIES', 10)) {
      const tries = this.failures > 1 ? `, in ${this.failures} tries` : '';
      throw new TokunError(
        'file_error',
        `Cannot ${this.verb} ${JSON.stringify(this.path)}: ${message}${tries}.`,
      );
    }
    const backOff = Math.min(BACK_OFF_MS.first * 2 ** (this.failures - 1), BACK_OFF_MS.longest);
    await sleep(Math.max(backOff * (1 - Math.random() / 2), details.waitMs ?? 0));
  }

  /** A transfer that gets further each time is never given up. */
  progressed(): void {
    this.failures = 0;
  }
}

/** Aborts a request that has been silent for too long. */
export class Watchdog {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private timer: NodeJS.Timeout | undefined;

  /** Waits for one step of the request. Time between steps is the caller's own, and does not count. */
  async watch<T>(step: Promise<T>): Promise<T> {
    const seconds = setting('TOKUN_STORAGE_TIMEOUT', 60);
    try {
      return await new Promise<T>((resolve, reject) => {
        step.then(resolve, reject);
        this.timer = setTimeout(() => {
          reject(new Failure(`the server was silent for ${seconds} s`, { mayPass: true }));
          this.abort();
        }, 1000 * seconds);
      });
    } finally {
      clearTimeout(this.timer);
      this.timer = undefined;
    }
  }

  /** Says that the step is getting on, as an upload does with each block. */
  feed(): void {
    this.timer?.refresh();
  }

  abort(): void {
    this.controller.abort();
  }
}

/** Runs `request` until it succeeds. */
export async function withRetries<T>(
  verb: string,
  path: string,
  request: (watchdog: Watchdog) => Promise<T>,
): Promise<T> {
  const attempts = new Attempts(verb, path);
  for (;;) {
    const watchdog = new Watchdog();
    try {
      return await watchdog.watch(request(watchdog));
    } catch (error) {
      await attempts.failed(error);
    }
  }
}

function connectionFailure(error: unknown): Failure {
  const { cause, code, name } = error as NodeJS.ErrnoException;
  const known = String((cause as NodeJS.ErrnoException | undefined)?.code ?? code ?? name);
  return new Failure(`the connection failed (${known})`, { mayPass: !LASTING.test(known) });
}

function setting(name: string, usual: number): number {
  const value = Number(process.env[name] || usual);
  if (value > 0 && value <= 1e6) return value;
  throw new TokunError('invalid_setting', `${name} must be a number above 0.`);
}
