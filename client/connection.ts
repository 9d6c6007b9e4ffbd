// Requests to one server, with its key, its retries and its errors.
import { checkOptions, checkWholeNumber, isObject } from '../pipeline/arguments.js';
import { fieldError, TokunError, type ErrorCode } from '../pipeline/errors.js';
import type { ClientOptions } from './types.js';

/** An error as the server writes it. */
export interface ErrorBody {
  code: ErrorCode;
  message: string;
  param: string | null;
}

/** The server answered with an error. `status` is the HTTP status. */
export class HttpError extends TokunError {
  constructor(
    readonly status: number,
    { code, message, param }: ErrorBody,
  ) {
    super(code, message, param ?? undefined);
  }
}

/** A server that asks for a longer wait gets none: its error is thrown. */
const MAX_WAIT_SECONDS = 300;

export class Connection {
  private readonly base: URL;

  constructor(
    url: string | URL,
    private readonly options: ClientOptions,
  ) {
    checkOptions(options, ['apiKey', 'retries', 'signal', 'fetch']);
    if (options.retries !== undefined) checkWholeNumber(options.retries, 'retries', 0);
    // `fetch` would refuse it too, and quote it.
    if (/[^!-~]/.test(options.apiKey ?? '')) {
      throw fieldError('invalid_api_key', 'apiKey', 'must be visible ASCII characters, with no spaces.');
    }
    this.base = folderUrl(url);
  }

  /** GETs a route, or POSTs `body` to it. */
  async json<Reply>(path: string, body: object | undefined, signal?: AbortSignal): Promise<Reply> {
    const response = await this.send(path, body && JSON.stringify(body), 'application/json', signal);
    const text = await this.overNetwork(response.text(), signal);
    return parseReply<Reply>(text);
  }

  /** POSTs lines of JSON, and gives those of the reply as they arrive. */
  async *lines<Line>(path: string, body: string, signal?: AbortSignal): AsyncIterable<Line> {
    const response = await this.send(path, body, 'application/x-ndjson', signal);
    if (!response.body) throw unexpectedReply();
    const reader = (response.body as ReadableStream<Uint8Array>).getReader();
    const decoder = new TextDecoder();
    let unfinished = '';
    try {
      for (;;) {
        const { done, value } = await this.overNetwork(reader.read(), signal);
        if (done) return;
        const lines = decoder.decode(value, { stream: true }).split('\n');
        lines[0] = unfinished + lines[0];
        unfinished = lines.pop()!;
        for (const line of lines) yield parseReply<Line>(line);
      }
    } finally {
      await reader.cancel().catch(() => undefined);
    }
  }

  private async send(
    path: string,
    body: string | undefined,
    type: string,
    own?: AbortSignal,
  ): Promise<Response> {
    const { apiKey, retries = 8, fetch = globalThis.fetch } = this.options;
    const signal = eitherSignal(own, this.options.signal);
    const headers: Record<string, string> = {};
    if (body !== undefined) headers['content-type'] = type;
    if (apiKey) headers.authorization = `Bearer ${apiKey}`;
    const request = { method: body === undefined ? 'GET' : 'POST', headers, body, signal };

    for (let retry = 0; ; retry++) {
      const response = await this.overNetwork(fetch(new URL(path, this.base).href, request), own);
      if (response.ok) return response;
      const error = errorOf(response.status, await this.overNetwork(response.text(), own));
      const seconds = secondsToWait(response);
      if (retry >= retries || !(seconds <= MAX_WAIT_SECONDS)) throw error;
      // A little longer, at random, so that clients which were refused together do not return together.
      await sleep(1000 * seconds * (1 + Math.random() / 4), signal);
    }
  }

  private async overNetwork<T>(step: Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      return await step;
    } catch (cause) {
      signal?.throwIfAborted();
      this.options.signal?.throwIfAborted();
      const error = new TokunError(
        'connection_failed',
        `The server cannot be reached at ${this.base.origin}, or it hung up.`,
      );
      throw Object.assign(error, { cause });
    }
  }
}

export function unexpectedReply(what = 'is not what a tokun server sends. Check the URL'): TokunError {
  return new TokunError('unexpected_reply', `The reply ${what}.`);
}

/** With a slash at the end, so that routes go under its path. */
function folderUrl(given: string | URL): URL {
  if (!/^https?:\/\/[^/@\s]+(\/|$)/i.test(String(given)) || !URL.canParse(String(given))) {
    throw fieldError('invalid_input', 'url', 'must be like http://127.0.0.1:3000, with no user or password.');
  }
  const url = new URL(given);
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function parseReply<Reply>(text: string): Reply {
  const reply = parseObject(text);
  if (!reply) throw unexpectedReply();
  return reply as Reply;
}

/** A proxy's error has another form. */
function errorOf(status: number, text: string): HttpError {
  const error = parseObject(text)?.error;
  const isOurs = isObject(error) && typeof error.code === 'string' && typeof error.message === 'string';
  if (isOurs) return new HttpError(status, error as unknown as ErrorBody);
  return new HttpError(status, {
    code: 'unexpected_reply',
    message: `The server answered ${status}.`,
    param: null,
  });
}

/** NaN if the reply does not ask for another try. */
function secondsToWait({ status, headers }: Response): number {
  const value = headers.get('retry-after');
  if (value === null || (status !== 429 && status !== 503)) return NaN;
  return /^\d+$/.test(value) ? Number(value) : Math.max(0, (Date.parse(value) - Date.now()) / 1000);
}

function eitherSignal(a?: AbortSignal, b?: AbortSignal): AbortSignal | undefined {
  return a && b ? AbortSignal.any([a, b]) : (a ?? b);
}

function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener('abort', abort);
      resolve();
    }, milliseconds);
    signal?.addEventListener('abort', abort, { once: true });
  });
}
