// Datasets on the Hugging Face Hub: hf://datasets/owner/name[@revision]/path.
import { TokunError } from '../../pipeline/errors.js';
import { contentsOf, loadClient, RemoteStorage, type Download } from './remote.js';
import { Failure, hasStatus, withRetries, type Watchdog } from './retries.js';
import type { Contents, Entry, FileInfo } from './storage.js';
import { checkStatus, downloadOf, follow, rangeHeaders } from './web.js';

const LOCATION = /^hf:\/\/datasets\/([\w.-]+\/[\w.-]+)(?:@(refs\/(?:convert|pr)\/[^/]+|[^/]+))?(?:\/(.*))?$/s;
const COMMIT = /^[0-9a-f]{40}$/;

interface HubLocation {
  name: string;
  revision: string;
  path: string;
  /** The location up to its path. */
  root: string;
}

function parse(location: string): HubLocation {
  const [, name, revision, path = ''] = LOCATION.exec(location) ?? [];
  if (!name) {
    throw new TokunError(
      'invalid_setting',
      'A dataset on the Hub is named as hf://datasets/owner/name[@revision]/path.',
    );
  }
  const root = `hf://datasets/${name}${revision ? `@${revision}` : ''}`;
  return { name, revision: (revision ?? 'main').replace(/%2F/gi, '/'), path, root };
}

const client = (): Promise<typeof import('@huggingface/hub')> =>
  loadClient('@huggingface/hub', 'hf', () => import('@huggingface/hub'));

/** Every method but `pin` takes a location at a commit, whose files never change. */
export class Hub extends RemoteStorage {
  /**
   * The start of a location, and the same at one commit. `commits` holds those that are chosen already, and gets
   * the new one.
   */
  async pin(location: string, commits: Record<string, string>): Promise<{ root: string; pinned: string }> {
    const { name, revision, root } = parse(location);
    const { datasetInfo } = await client();
    const key = `${name}@${revision}`;
    commits[key] ??= await withRetries('read', root, async (watchdog) => {
      const { sha } = await datasetInfo({
        name,
        revision,
        additionalFields: ['sha'],
        ...connection(watchdog),
      });
      if (!COMMIT.test(sha)) throw new Failure('the server named no commit');
      return sha;
    });
    return { root, pinned: `hf://datasets/${name}@${commits[key]}` };
  }

  async stat(location: string): Promise<FileInfo | 'folder' | undefined> {
    const path = location.replace(/\/$/, '');
    if (parse(path).path === '') return 'folder';
    const siblings = await this.entries(path.slice(0, path.lastIndexOf('/')), false);
    const entry = siblings.find((sibling) => sibling.path === path);
    return entry && (entry.file ?? 'folder');
  }

  async list(folder: string): Promise<Contents> {
    const entries = await this.entries(folder.replace(/\/$/, ''), true);
    return contentsOf(
      folder,
      entries.filter(({ file }) => file),
    );
  }

  protected async download(
    location: string,
    range: string | undefined,
    signal: AbortSignal,
  ): Promise<Download> {
    const { name, revision, path } = parse(location);
    const escaped = path.split('/').map(encodeURIComponent).join('/');
    const url = `${endpoint()}/datasets/${name}/resolve/${encodeURIComponent(revision)}/${escaped}`;
    const download = downloadOf(await request(url, rangeHeaders(range), signal));
    return { ...download, stamp: revision };
  }

  private async entries(folder: string, recursive: boolean): Promise<Entry[]> {
    const { name, revision, path, root } = parse(folder);
    const { listFiles } = await client();
    return withRetries('list', folder, async (watchdog) => {
      const entries: Entry[] = [];
      const listing = listFiles({
        repo: { type: 'dataset', name },
        revision,
        path,
        recursive,
        ...connection(watchdog),
      });
      try {
        for await (const { type, path, size } of listing) {
          watchdog.feed();
          entries.push({
            path: `${root}/${path}`,
            file: type === 'file' ? { size, stamp: revision } : undefined,
          });
        }
      } catch (error) {
        if (!hasStatus(error, 404) || entries.length > 0) throw error;
      }
      return entries;
    });
  }
}

function endpoint(): string {
  const url = (process.env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '');
  if (URL.canParse(url) && /^https?:/.test(url)) return url;
  throw new TokunError('invalid_setting', 'HF_ENDPOINT must be an https:// or http:// URL.');
}

/** The client is never given the token, since it would send that to any host that a listing's next page is on. */
function connection({ signal }: Watchdog): { hubUrl: string; fetch: typeof fetch } {
  return {
    hubUrl: endpoint(),
    fetch: (url) => request(url as string, { accept: 'application/json' }, signal),
  };
}

async function request(url: string, headers: Record<string, string>, signal: AbortSignal): Promise<Response> {
  const token = process.env.HF_TOKEN?.trim();
  if (token && /[^!-~]/.test(token)) {
    throw new TokunError('invalid_setting', 'HF_TOKEN has a character that no token has.');
  }
  const authorization = token ? { origin: new URL(endpoint()).origin, value: `Bearer ${token}` } : undefined;
  const response = await follow(new URL(url), headers, signal, authorization);
  return checkStatus(response, (status) => {
    if (status !== 401 && status !== 403) return undefined;
    return token ? 'HF_TOKEN has no access to it' : 'it is private, gated or absent, and HF_TOKEN is not set';
  });
}
