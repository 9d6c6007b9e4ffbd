// Files at http:// and https:// addresses.
import { TokunError } from '../../pipeline/errors.js';
import { extentOf, RemoteStorage, shown, type Download } from './remote.js';
import { Failure, hasStatus, statusFailure, withRetries } from './retries.js';
import type { Contents, FileInfo } from './storage.js';

const MAX_REDIRECTS = 10;

/** A header's value, and the only origin that may see it. */
export interface Authorization {
  origin: string;
  value: string;
}

/** GETs an address. It follows redirects itself, so that `authorization` stays with its origin. */
export async function follow(
  url: URL,
  headers: Record<string, string>,
  signal: AbortSignal,
  authorization?: Authorization,
): Promise<Response> {
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const isTrusted = url.origin === authorization?.origin;
    const sent = isTrusted ? { ...headers, authorization: authorization.value } : headers;
    const response = await fetch(url, { headers: sent, signal, redirect: 'manual' });
    const location = response.headers.get('location');
    if (response.status < 300 || response.status >= 400 || location === null) return response;
    await response.body?.cancel();
    const next = new URL(location, url);
    if (next.protocol !== 'https:' && next.protocol !== url.protocol) {
      throw new Failure('it redirects to an address that is less secure');
    }
    url = next;
  }
  throw new Failure('it redirects too many times');
}

/** `explain` gives a hint for a status. */
export async function checkStatus(
  response: Response,
  explain?: (status: number) => string | undefined,
): Promise<Response> {
  if (response.ok) return response;
  await response.body?.cancel();
  throw statusFailure(response.status, explain?.(response.status), response.headers.get('retry-after'));
}

/** Compression on the way would make ranges and sizes mean something else. */
export function rangeHeaders(range: string | undefined): Record<string, string> {
  return { 'accept-encoding': 'identity', ...(range && { range }) };
}

export function downloadOf({ headers, body, status }: Response): Download {
  // `fetch` undoes a Content-Encoding, after which the server's sizes do not hold.
  const isEncoded = (headers.get('content-encoding') ?? 'identity') !== 'identity';
  const length =
    headers.has('content-length') && !isEncoded ? Number(headers.get('content-length')) : undefined;
  const { start, size } = extentOf(headers.get('content-range'), length);
  if (status === 206 && (isEncoded || !headers.has('content-range'))) {
    throw new Failure('the server sent a range that cannot be used', { status });
  }
  if (!body || (status !== 200 && status !== 206)) throw statusFailure(status);
  const version = headers.get('etag') ?? headers.get('last-modified');
  return { body, start, size, stamp: version === null ? undefined : `${size}:${version}` };
}

export class Web extends RemoteStorage {
  /** By asking for one byte, since a signed address is often for GET alone. */
  stat(path: string): Promise<FileInfo | 'stream' | undefined> {
    return withRetries('read', shown(path), async (watchdog) => {
      try {
        const response = await this.request(path, 'bytes=0-0', watchdog.signal);
        const { size, stamp } = downloadOf(response);
        if (response.status !== 206 || size === undefined || stamp === undefined) return 'stream';
        await response.arrayBuffer();
        return { size, stamp };
      } catch (error) {
        if (hasStatus(error, 404)) return undefined;
        if (hasStatus(error, 416) || hasStatus(error, 206)) return 'stream';
        throw error;
      } finally {
        watchdog.abort();
      }
    });
  }

  async list(folder: string): Promise<Contents> {
    throw new TokunError(
      'file_error',
      `Cannot list ${JSON.stringify(shown(folder))}: a web address names one file.`,
    );
  }

  protected async download(path: string, range: string | undefined, signal: AbortSignal): Promise<Download> {
    return downloadOf(await this.request(path, range, signal));
  }

  private async request(path: string, range: string | undefined, signal: AbortSignal): Promise<Response> {
    if (!URL.canParse(path)) throw new Failure('it is not a valid URL');
    const url = new URL(path);
    const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
    const basic =
      login === ':'
        ? undefined
        : { origin: url.origin, value: `Basic ${Buffer.from(login).toString('base64')}` };
    url.username = '';
    url.password = '';
    return checkStatus(await follow(url, rangeHeaders(range), signal, basic));
  }
}
