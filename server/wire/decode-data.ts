import type { Decodable, Tokun } from '../../index.js';
import { renameField, TokunError } from '../../pipeline/errors.js';

/** Decodes the items of a request's `data` from `first` on. Errors name them as the request does. */
export async function decodeData(
  tokun: Tokun,
  items: Decodable[],
  first = 0,
  signal?: AbortSignal,
): Promise<string[]> {
  try {
    return await tokun.decode(items, { signal });
  } catch (error) {
    const named = error instanceof TokunError && /^documents\[(\d+)\]/.exec(error.param ?? '');
    throw named ? renameField(error, named[0], `data[${first + Number(named[1])}]`) : error;
  }
}
