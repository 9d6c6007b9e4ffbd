import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readOptions } from '../../corpus/options.js';
import { readBlocks } from '../../corpus/read/blocks.js';
import { readPiece } from '../../corpus/read/entries.js';
import { survey } from '../../corpus/read/survey.js';
import { sampleText } from '../../bench/udhr.js';

/** Saves `content`, and reads it as a run would, piece by piece, but with no engine. */
export async function readAs(path, content, given = {}) {
  writeFileSync(path, content);
  const options = readOptions.parse(given);
  const { reading, pieces } = await survey(basename(path), path, readBlocks(path), {
    taskBytes: 2 ** 20,
    ...options,
    tokenCharacters: 16,
    skipErrors: true,
  });
  const entries = [];
  for (const piece of pieces) {
    for await (const block of readPiece({ ...reading, name: 'input', path }, piece, options)) {
      for (const { line, text, id, problem } of block) {
        entries.push(
          problem
            ? { line, problem }
            : { line, text: typeof text === 'string' ? text : [...text].join(''), id },
        );
      }
    }
  }
  return { reading, pieces, entries, texts: entries.map(({ text, problem }) => text ?? { problem }) };
}

export const jsonl = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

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
