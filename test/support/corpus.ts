import { createHash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { zipSync } from 'fflate';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { Header } from 'tar/header';
import { readOptions } from '../../corpus/options.js';
import { readPiece } from '../../corpus/read/entries.js';
import { sourceOf } from '../../corpus/read/find-files.js';
import { surveySources } from '../../corpus/read/source.js';
import { sampleText } from '../../bench/udhr.js';

/** Saves `content`, and reads it as a run would, piece by piece, but with no engine. */
export async function readAs(path, content, given = {}) {
  writeFileSync(path, content);
  const rules = { taskBytes: 2 ** 20, ...readOptions.parse(given), tokenCharacters: 16, skipErrors: true };
  const scratch = { newFile: async () => `${path}.${randomUUID()}`, onRead() {} };
  const { inputs, leftOut } = (
    await surveySources([{ ...(await sourceOf(path)), name: basename(path) }], rules, scratch).next()
  ).value;
  const entries = [];
  for (const { input, pieces } of inputs) {
    for (const piece of pieces) {
      for await (const block of readPiece(input, piece, rules)) {
        for (const { line, text, id, kept, problem, lost } of block) {
          entries.push(
            problem
              ? { line, problem, lost: lost || undefined }
              : { line, text: typeof text === 'string' ? text : [...text].join(''), id, kept },
          );
        }
      }
    }
  }
  return {
    reading: inputs[0]?.input,
    pieces: inputs[0]?.pieces,
    names: inputs.map(({ input }) => input.name),
    leftOut: leftOut.map(({ name }) => name),
    entries,
    texts: entries.map(({ text, problem }) => text ?? { problem }),
  };
}

export const jsonl = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

export const parquet = (columns, options = {}) =>
  Buffer.from(
    parquetWriteBuffer({
      columnData: Object.entries(columns).map(([name, data]) => ({ name, data })),
      ...options,
    }),
  );

/** An archive of files, by name. */
export function zip(files, level = 6) {
  const members = Object.entries(files).map(([name, content]) => [name, Buffer.from(content)]);
  return Buffer.from(zipSync(Object.fromEntries(members), { level, mtime: '2020-01-01' }));
}

export function tar(files) {
  const parts = Object.entries(files).flatMap(([path, content]) => {
    const [header, bytes] = [Buffer.alloc(512), Buffer.from(content)];
    new Header({ path, size: bytes.length, type: 'File' }).encode(header);
    return [header, bytes, Buffer.alloc(-bytes.length & 511)];
  });
  return Buffer.concat([...parts, Buffer.alloc(1024)]);
}

/** Records of real text, in many scripts and lengths. */
export function records(count, length = 200) {
  const characters = Array.from(sampleText(20_000));
  return Array.from({ length: count }, (_, id) => {
    const start = (id * 97) % 15_000;
    return { id, text: characters.slice(start, start + ((id * 31) % (2 * length))).join('') };
  });
}

/** Each name in a folder, with the hash of its file. */
export function snapshot(folder) {
  const hashOf = (name) =>
    createHash('sha256')
      .update(readFileSync(join(folder, name)))
      .digest('hex');
  return Object.fromEntries(readdirSync(folder).map((name) => [name, hashOf(name)]));
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
