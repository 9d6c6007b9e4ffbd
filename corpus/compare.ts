// Compares a corpus with the inputs that it was made from, a document at a time.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import type { Tokun } from '../index.js';
import { TokunError } from '../pipeline/errors.js';
import { signalOption, validate } from '../io/validate.js';
import { decodeParts, parseId } from './decode.js';
import { chooseTaskBytes, rulesOf } from './plan.js';
import { editionOf } from './read/editions.js';
import { readPiece } from './read/entries.js';
import type { SurveyRules } from './read/input.js';
import { findFiles, sourceOf, STDIN, type Commits, type Source } from './read/find-files.js';
import { surveySources, type Contents, type Scratch } from './read/source.js';
import type { Lease } from './scratch/lease.js';
import { disk } from './storage/disk.js';
import type { Folder } from './store/folder.js';
import { readManifest, type Manifest } from './store/manifest.js';
import { openFolder } from './store/open-folder.js';
import { nothingKept } from './store/shard-writer.js';

export interface CorpusDifference {
  /** The document's place in the corpus, from 0. For one that is missing, the place that it should have. */
  index: number;
  /** The record's own, as `decodeCorpus` gives it. */
  id?: unknown;
  source: string;
  line: number;
  problem: 'differs from its input' | 'is not in its input' | 'is missing from the corpus';
}

export interface CompareOptions {
  /** Where the inputs are now, in the order of the run. By default, where the manifest says that they were. */
  inputs?: readonly string[];
  signal?: AbortSignal;
  /** In documents. */
  onProgress?: (done: number, total: number) => void;
}

const compareOptions = z.object({ inputs: z.array(z.string()).min(1).optional(), signal: signalOption });

/** A document with a hash in place of its text, which may be too long to hold. */
interface Digest {
  input: number;
  line: number;
  id: string | undefined;
  hash: string;
}

/**
 * Decodes a corpus with the weights that made it, reads its inputs again as its run did, and yields each
 * document that differs. Throws if an input is missing, or is not the file that the run read.
 *
 * @example
 * for await (const { source, line } of compareCorpus(tokun, 'shards')) console.log(source, line);
 */
export async function* compareCorpus(
  tokun: Tokun,
  folder: string,
  options: CompareOptions = {},
): AsyncGenerator<CorpusDifference, void> {
  const { inputs, signal } = validate(compareOptions, options, 'options');
  const manifest = await readManifest(folder);
  const originals = readInputs(openFolder(folder), manifest, inputs, signal);
  let index = 0;
  const difference = (
    { input, line, id }: Digest,
    problem: CorpusDifference['problem'],
  ): CorpusDifference => ({
    index,
    ...(id !== undefined && { id: parseId(id) }),
    source: manifest.inputs[input].name,
    line,
    problem,
  });
  // tokun 0.1 skipped some records that can now be read.
  const mayLack = !editionOf(rulesOf(manifest)).readsLists && manifest.skipped > 0;

  try {
    let original = (await originals.next()).value;
    for await (const stored of readStored(tokun, folder, signal)) {
      const order = (other: Digest): number => other.input - stored.input || other.line - stored.line;
      for (; original && order(original) < 0; original = (await originals.next()).value) {
        if (!mayLack) yield difference(original, 'is missing from the corpus');
      }
      if (!original || order(original) > 0) yield difference(stored, 'is not in its input');
      else {
        if (original.hash !== stored.hash) yield difference(stored, 'differs from its input');
        original = (await originals.next()).value;
      }
      index++;
      options.onProgress?.(index, manifest.documents);
    }
    for (; original; original = (await originals.next()).value) {
      if (!mayLack) yield difference(original, 'is missing from the corpus');
    }
  } finally {
    await originals.return();
  }
}

async function* readStored(tokun: Tokun, folder: string, signal?: AbortSignal): AsyncIterable<Digest> {
  let hash = createHash('sha256');
  for await (const parts of decodeParts(tokun, folder, { signal })) {
    for (const { text, end } of parts) {
      hash.update(text, 'utf16le');
      if (!end) continue;
      hash.update(end.kept ?? '');
      yield { input: end.input, line: end.line, id: end.id, hash: hash.digest('base64') };
      hash = createHash('sha256');
    }
  }
}

/** Archives and streams are copied, one at a time, into scratch space. */
async function* readInputs(
  folder: Folder,
  manifest: Manifest,
  given: readonly string[] | undefined,
  signal?: AbortSignal,
): AsyncGenerator<Digest, void> {
  const { tokenCharacters, align, inputs, commits } = manifest;
  const named = new Map<string, Source>();
  for (const { archive, name } of given ? [] : inputs) {
    if (!named.has(archive ?? name)) named.set(archive ?? name, await findSource(archive ?? name, commits));
  }
  const moved = given && (await findFiles(given, folder.path, rulesOf(manifest), commits)).sources;
  const taskBytes = chooseTaskBytes(moved ?? [...named.values()], manifest.options);
  const rules = { ...rulesOf(manifest), taskBytes, tokenCharacters, align, skipErrors: true };

  let lease: Lease | undefined;
  const copies: string[] = [];
  const newFile = async (): Promise<string> => {
    lease ??= await folder.lease(`compare-${process.pid}`, signal);
    const path = join(lease.folder, `copy-${copies.length}`);
    copies.push(path);
    return path;
  };
  try {
    for (let number = 0; number < inputs.length;) {
      const source = moved ? moved.shift() : named.get(inputs[number].archive ?? inputs[number].name);
      if (!source) throw mismatch(`\`inputs\` lacks ${JSON.stringify(inputs[number].name)}.`);
      const found = await surveyAgain(source, rules, { newFile, onRead: () => signal?.throwIfAborted() });
      const isSame = found.inputs.every(({ input }, i) => input.sha256 === inputs.at(number + i)?.sha256);
      if (!isSame || (!moved && found.inputs.length === 0)) throw changed(source);
      for (const { input, pieces } of found.inputs) {
        for (const piece of pieces) {
          for await (const entries of readPiece(input, piece, rules)) {
            for (const entry of entries) {
              if (!('text' in entry)) continue;
              const hash = createHash('sha256');
              for (const part of typeof entry.text === 'string' ? [entry.text] : entry.text) {
                hash.update(part, 'utf16le');
              }
              hash.update(entry.kept ?? nothingKept(rules.keep) ?? '');
              yield { input: number, line: entry.line, id: entry.id, hash: hash.digest('base64') };
            }
          }
        }
        number++;
      }
      for (const copy of copies.splice(0)) await disk.remove(copy);
    }
    if (moved?.length) throw mismatch(`The corpus was not made from ${JSON.stringify(moved[0].name)}.`);
  } finally {
    await lease?.release();
    if (lease) await folder.leave();
  }
}

async function surveyAgain(source: Source, rules: SurveyRules, scratch: Scratch): Promise<Contents> {
  try {
    for await (const contents of surveySources([source], rules, scratch)) return contents;
  } catch (error) {
    // The run could read it, so it is another file.
    const { code } = error as TokunError;
    if (code !== 'missing_field' && code !== 'invalid_text_encoding') throw error;
  }
  throw changed(source);
}

function findSource(name: string, commits?: Commits): Promise<Source> {
  return sourceOf(name, commits).catch((error: TokunError) => {
    const advice =
      'Run this in the folder that the corpus was embedded from, or give each input as `inputs`.';
    throw new TokunError('file_error', `${error.message} ${advice}`, null, { cause: error });
  });
}

function changed({ name }: Source): TokunError {
  return mismatch(
    name === STDIN
      ? 'Standard input is not what the corpus was made from. Pipe in the same again.'
      : `${JSON.stringify(name)} has changed since the corpus was made from it.`,
  );
}

function mismatch(message: string): TokunError {
  return new TokunError('corpus_mismatch', message);
}
