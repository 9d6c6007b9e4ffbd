// Tells a URL from a path, so that no URL is ever taken for the name of a local folder.
import { join, resolve } from 'node:path';
import { TokunError } from '../pipeline/errors.js';

/** The second form is a URL that a path function has already spoilt. One letter would be a Windows drive. */
const URL_START = /^([a-z][a-z0-9+.-]+):\/\/|^(s3|gs|hf|https?):\//i;

/** In lower case. Undefined for a path. */
export function schemeOf(location: string): string | undefined {
  const match = URL_START.exec(location);
  return match ? (match[1] ?? match[2]).toLowerCase() : undefined;
}

/** Throws unless `location` is a path, or a URL with one of the `allowed` schemes. It quotes no URL. */
export function checkScheme(location: string, allowed: readonly string[] = []): void {
  const scheme = schemeOf(location);
  if (scheme === undefined) return;
  if (allowed.includes(scheme)) {
    if (location.startsWith(`${scheme}://`)) return;
    throw new TokunError(
      'invalid_setting',
      `A URL must start with ${scheme}://, in lower case and with two slashes.`,
    );
  }
  const choices = ['a local path', ...allowed.map((known) => `${known}://`)].join(', or ');
  throw new TokunError('invalid_setting', `The scheme ${scheme}:// is not supported here. Give ${choices}.`);
}

/** As `path.join`, but a URL stays as it is written: in an object's key, `..` and `//` mean nothing. */
export function joinLocation(folder: string, ...names: string[]): string {
  return schemeOf(folder) ? [absolute(folder), ...names].join('/') : join(folder, ...names);
}

/** With no slash at its end. */
export function absolute(location: string): string {
  return schemeOf(location) ? location.replace(/\/$/, '') : resolve(location);
}
