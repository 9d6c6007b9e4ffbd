// Inputs at web addresses and on the Hub, from servers of the tests' own.
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { inspectCorpus, readManifest } from '../../../corpus/index.js';
import { tokun } from '../../support/cli.js';
import { smallRuns } from '../small-runs.js';
import { jsonl, textsOf } from './bucket-runs.js';

const { path, embed } = smallRuns();
const TEXTS = textsOf(60);
const CONTENT = Buffer.from(jsonl(TEXTS));
const SMALL_TASKS = { taskBytes: 2000 };
afterEach(() => void vi.unstubAllEnvs());

async function serve(handle) {
  const requests = [];
  const server = createServer((request, reply) => {
    requests.push(request);
    handle(request, reply, requests.length);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** With `cutOff`, it hangs up halfway. */
function sendFile(request, reply, content, { ranges = true, etag = '"1"', cutOff = false } = {}) {
  const [, first, last] = (ranges && /bytes=(\d+)-(\d*)/.exec(request.headers.range)) || [];
  const body = first ? content.subarray(Number(first), last ? Number(last) + 1 : undefined) : content;
  if (etag) reply.setHeader('etag', etag);
  if (first) {
    reply.setHeader('content-range', `bytes ${first}-${Number(first) + body.length - 1}/${content.length}`);
  }
  reply.writeHead(first ? 206 : 200, { 'content-length': body.length });
  if (cutOff && body.length > 100) {
    reply.write(body.subarray(0, body.length >> 1), () => setTimeout(() => reply.destroy(), 20));
  } else reply.end(body);
}

function everythingIn(folder) {
  const files = readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`);
  return files
    .filter((file) => statSync(file).isFile())
    .map((file) => readFileSync(file, 'latin1'))
    .join();
}

test.each([true, false])('a download that breaks off goes on, with ranges %s', async (ranges) => {
  const { url, requests } = await serve((request, reply, count) =>
    sendFile(request, reply, CONTENT, { ranges, cutOff: count === 2 }),
  );
  const { texts, tasks } = await embed(`${url}/data.jsonl`, SMALL_TASKS);
  expect(texts).toEqual(TEXTS);
  expect(requests).toHaveLength(ranges ? 3 + tasks : 3);
  expect((await inspectCorpus([`${url}/data.jsonl`])).documents[0].text).toBe(TEXTS[0]);
});

test.each([
  ['cannot be resumed', (count) => ({ etag: null, cutOff: count === 2 })],
  ['changed while', (count) => ({ etag: `"${Math.min(count, 3)}"`, ranges: false, cutOff: count === 2 })],
  ['changed while', (count) => ({ etag: count > 2 ? '"2"' : '"1"' })],
])('two versions of a file are never joined: %s', async (message, optionsAt) => {
  const { url } = await serve((request, reply, count) => sendFile(request, reply, CONTENT, optionsAt(count)));
  await expect(embed(`${url}/data.jsonl`, { ...SMALL_TASKS, skipErrors: true })).rejects.toThrow(message);
});

test("an address's query and password reach no file, message or other host", async () => {
  const other = await serve((request, reply) => sendFile(request, reply, CONTENT));
  const { url, requests } = await serve((request, reply) => {
    const isGood = request.url === '/data.jsonl?signature=hush';
    reply.writeHead(isGood ? 302 : 403, { location: `${other.url}/blob?token=hush` }).end();
  });
  const signed = (name) => `${url.replace('//', '//me:hush@')}/${name}?signature=hush`;
  const flags = ['--out', path('signed'), '--task-bytes', '2000', '--world-size', '2', '--rank'];
  const first = await tokun(['corpus', 'embed', signed('data.jsonl'), ...flags, '0']);
  expect(everythingIn(path('signed'))).not.toContain('hush');
  const second = await tokun(['corpus', 'embed', signed('data.jsonl'), ...flags, '1']);
  expect(await readManifest(path('signed'))).toMatchObject({
    documents: 60,
    inputs: [{ name: `${url}/data.jsonl` }],
  });
  const refused = await tokun(['corpus', 'embed', signed('other.jsonl'), '--out', path('refused')]);
  expect(refused.stderr).toContain(`"${url}/other.jsonl": the server answered 403`);
  const inspected = await tokun(['corpus', 'inspect', signed('data.jsonl'), '--json']);
  expect(JSON.stringify([first, second, refused, inspected]) + everythingIn(path('signed'))).not.toContain(
    'hush',
  );
  expect(requests[0].headers.authorization).toBe(`Basic ${btoa('me:hush')}`);
  expect(other.requests.map(({ headers }) => headers.authorization).filter(Boolean)).toEqual([]);
});

/** A gated dataset whose files, and the second page of its listings, are on another host. */
async function serveHub() {
  const [OLD, NEW] = ['a', 'b'].map((digit) => digit.repeat(40));
  const card = '---\nconfigs:\n- config_name: default\n  data_files: data/*\n---\n';
  const commits = {
    [OLD]: {
      '.gitattributes': '',
      'README.md': card,
      'data/a b.jsonl': jsonl(TEXTS),
      'other/c.jsonl': jsonl(['other']),
    },
    [NEW]: { 'data/a b.jsonl': jsonl(['new']) },
  };
  const hub = { refs: { main: OLD, 'refs/convert/parquet': NEW }, OLD, NEW };
  const parse = (request) => new URL(request.url, 'http://hub').pathname.split('/').map(decodeURIComponent);
  const listing = (request) => {
    const [commit, ...folder] = parse(request).slice(6);
    const depth = request.url.includes('recursive=true') ? Infinity : folder.length + 1;
    const entries = Object.entries(commits[commit]).filter(([name]) =>
      name.startsWith(folder.map((part) => `${part}/`).join('')),
    );
    return entries.map(([name, content]) => {
      const shown = name.split('/').slice(0, depth).join('/');
      return { type: shown === name ? 'file' : 'directory', path: shown, size: Buffer.byteLength(content) };
    });
  };
  hub.files = await serve((request, reply) => {
    if (request.url.startsWith('/api')) return reply.end(JSON.stringify(listing(request).slice(1)));
    const [commit, ...name] = parse(request).slice(5);
    return sendFile(request, reply, Buffer.from(commits[commit][name.join('/')]));
  });
  const { url } = await serve((request, reply) => {
    const elsewhere = hub.files.url + request.url;
    if (request.headers.authorization !== 'Bearer hf_hush') return reply.writeHead(401).end();
    if (request.url.includes('/resolve/')) return reply.writeHead(302, { location: elsewhere }).end();
    if (request.url.includes('/revision/')) {
      return reply.end(JSON.stringify({ sha: hub.refs[parse(request)[6]] }));
    }
    return reply
      .writeHead(200, { link: `<${elsewhere}>; rel="next"` })
      .end(JSON.stringify(listing(request).slice(0, 1)));
  });
  vi.stubEnv('HF_ENDPOINT', url);
  vi.stubEnv('HF_TOKEN', 'hf_hush');
  return hub;
}

test.each([
  ['', TEXTS],
  ['/data', TEXTS],
  ['/data/a b.jsonl', TEXTS],
  ['@main/*/c.*', ['other']],
  ['@refs/convert/parquet/data', ['new']],
])('hf://datasets/owner/name%s, whose token stays with the Hub', async (rest, expected) => {
  const hub = await serveHub();
  const { texts, out } = await embed(`hf://datasets/owner/name${rest}`, SMALL_TASKS);
  expect(texts).toEqual(expected);
  expect(hub.files.requests.map(({ headers }) => headers.authorization).filter(Boolean)).toEqual([]);
  expect(everythingIn(out)).not.toContain('hush');
});

test('a run on the Hub keeps to its commit, and says when it needs a token', async () => {
  const hub = await serveHub();
  const input = 'hf://datasets/owner/name/data';
  const options = { out: path('pinned'), worldSize: 2, ...SMALL_TASKS };
  await expect(embed(input, { ...options, rank: 0 })).rejects.toThrow('is not finished');
  hub.refs.main = hub.NEW;
  expect((await embed(input, { ...options, rank: 1 })).texts).toEqual(TEXTS);
  expect(await readManifest(options.out)).toMatchObject({
    commits: { 'owner/name@main': hub.OLD },
    inputs: [{ name: `${input}/a b.jsonl` }],
  });
  await expect(embed(`${input}/absent.jsonl`)).rejects.toThrow(`${input}/absent.jsonl`);
  vi.stubEnv('HF_TOKEN', '');
  await expect(embed(input)).rejects.toThrow('HF_TOKEN is not set');
});

test.concurrent.for([
  ['gs', 'corpus embed gs://a/b?hush --out never'],
  ['gs', 'corpus inspect gs://a/b'],
  ['hf', 'corpus embed README.md --out hf://datasets/a/b'],
  ['s3', 'corpus embed README.md --out s3:/a/b'],
  ['az', 'corpus decode az://a/b'],
  ['file', 'corpus verify file:///a'],
  ['s3', 'embed hi --out s3://a/b.npy'],
  ['s3', 'decode s3://a/b.npy'],
  ['s3', 'export s3://a/b'],
  ['s3', 'eval s3://a/b'],
  ['s3', 'train --out s3://a/b'],
  ['s3', 'convert tokun-16x4-v2 s3://a/b.keras'],
  ['https', 'roundtrip hi --weights https://127.0.0.1/b?hush'],
])('%s:// is refused by name in: %s', async ([scheme, command], { expect }) => {
  const { code, stderr } = await tokun(command.split(' '));
  expect(code).toBeGreaterThan(0);
  expect(stderr).toMatch(new RegExp(`^tokun: (The scheme|A URL must start with) ${scheme}://(?!.*hush)`));
});
