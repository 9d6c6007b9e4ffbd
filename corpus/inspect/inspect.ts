// Says how inputs would be read, from a sample of them.
import { setImmediate } from 'node:timers/promises';
import type { z } from 'zod';
import { signalOption, validate } from '../../io/validate.js';
import { TokunError } from '../../pipeline/errors.js';
import { parseId } from '../decode.js';
import { inputsOption, inspectOptions, readOptionsOf } from '../options.js';
import { outputBytes } from '../plan.js';
import { extensionOf } from '../read/containers/decompress.js';
import { recordError, type Document, type Entry } from '../read/document.js';
import { readPiece } from '../read/entries.js';
import { findFiles, type Source } from '../read/find-files.js';
import { wantedFields, type Input, type Piece, type SurveyRules } from '../read/input.js';
import type { Omission } from '../read/layouts/table.js';
import { checkFields, checkSigns, findSigns, type CorpusSign, type Examined } from '../signs/corpus-signs.js';
import { peek, type Peek } from './peek.js';

/** Of the shipped weights. */
const TOKEN_CHARACTERS = 16;
/** After this long, only the first file with each extension is still sampled. */
const SAMPLING_MS = 3000;
const MAX_GROUPS = 64;
const EXAMPLES = { ofKind: 3, inAll: 12, characters: 400 };
const MAX_PROBLEMS = 10;

export type InspectOptions = z.input<typeof inspectOptions> & { signal?: AbortSignal };

/** Files that are read in the same way. */
interface FileKind extends Pick<Input, 'format' | 'compression' | 'encoding'> {
  /** Those that hold the text. Plain text has none. */
  fields: string[];
  /** An estimate, unless every file was sampled. */
  files: number;
  /** The name of one. */
  example: string;
}

interface Example {
  source: string;
  line: number;
  id?: unknown;
  kept?: Record<string, unknown>;
  /** Up to 400 UTF-16 units of it. */
  text: string;
  isCut: boolean;
}

export interface Inspection {
  kinds: FileKind[];
  /** How many files there are, with an archive as one, and how many of them were sampled. */
  files: number;
  sampledFiles: number;
  inputBytes: number;
  leftOut: Omission[];
  /** The first few of each kind of file. */
  documents: Example[];
  /** Estimates. They are null if some input could not be sampled, as a stream that goes on cannot. */
  tokens: number | null;
  outputBytes: number | null;
  signs: CorpusSign[];
  /** What would stop a run. */
  problems: string[];
}

const inspectArguments = inspectOptions.extend({ inputs: inputsOption, signal: signalOption });

/**
 * Says how `embedCorpus` would read the inputs. It samples them, so it takes seconds at any size, and writes
 * nothing. With `strict`, signs are among its `problems`.
 *
 * @example
 * const { kinds, documents, outputBytes, signs } = await inspectCorpus(['data'], { dtype: 'int8' });
 */
export async function inspectCorpus(
  inputs: readonly string[],
  options: InspectOptions = {},
): Promise<Inspection> {
  const settings = validate(inspectArguments, { ...options, inputs }, 'options');
  const { dtype, align, skipErrors, signal } = settings;
  const reading = readOptionsOf(settings, inputs);
  const rules = {
    ...reading,
    taskBytes: 2 ** 20,
    tokenCharacters: TOKEN_CHARACTERS,
    align,
    skipErrors: true,
  };
  const { sources, leftOut } = await findFiles(inputs, undefined, rules);
  const report = new Report(rules, skipErrors);

  const groups = groupSources(sources);
  const deadline = performance.now() + SAMPLING_MS;
  for (let round = 0; round === 0 || performance.now() < deadline; round++) {
    const open = groups.filter(({ order }) => round < order.length);
    if (open.length === 0) break;
    for (const group of open) {
      await setImmediate(undefined, { signal });
      const source = group.order[round];
      await report.attempt(async () => report.add(source, await peek(source, rules, signal), group));
      group.sampled.push(source);
    }
  }

  const sampledFiles = groups.reduce((sum, { sampled }) => sum + sampled.length, 0);
  const foundNothing = report.documents.length === 0 && report.problems.length === 0;
  if (foundNothing && report.isWhole && sampledFiles === sources.length) {
    report.problems.push('The inputs hold no documents.');
  }
  const signs = findSigns(report.examined, rules);
  await report.attempt(() => checkFields(report.examined, rules));
  await report.attempt(() => checkSigns(signs, settings));
  const pieces = groups.flatMap((group) =>
    scaled(group.pieces, sizeOf(group.order) / sizeOf(group.sampled) || 1),
  );
  return {
    kinds: countKinds(groups),
    files: sources.length,
    sampledFiles,
    inputBytes: sizeOf(sources),
    leftOut: [...leftOut, ...report.leftOut],
    documents: report.documents,
    tokens: report.canEstimate ? Math.round(pieces.reduce((sum, { tokens }) => sum + tokens, 0)) : null,
    outputBytes: report.canEstimate ? Math.round(outputBytes(pieces, dtype)) : null,
    signs: checkSigns(signs, { ...settings, strict: false }),
    problems: report.problems,
  };
}

/** Files that are likely to be alike, so that those which are sampled can stand for the rest. */
interface Group {
  /** Its files, in the order that they are sampled in. */
  order: Source[];
  sampled: Source[];
  kinds: FileKind[];
  pieces: Piece[];
}

function groupSources(sources: Source[]): Group[] {
  const groups = new Map<string, Source[]>();
  for (const source of sources) {
    const extension = extensionOf(source.name).replace(/\d+/g, '');
    const key = groups.has(extension) || groups.size < MAX_GROUPS ? extension : '';
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(source);
  }
  return Array.from(groups.values(), (files) => ({
    order: spread(files),
    sampled: [],
    kinds: [],
    pieces: [],
  }));
}

/** In an order of which any start is spread over the whole list: the first, the middle, the quarters and so on. */
function spread<T>(items: T[]): T[] {
  const order = items.slice(0, 1);
  for (let step = 2 ** Math.floor(Math.log2(items.length)); step >= 1; step /= 2) {
    for (let at = step; at < items.length; at += 2 * step) order.push(items[at]);
  }
  return order;
}

function sizeOf(sources: Source[]): number {
  return sources.reduce((sum, { file }) => sum + (file?.size ?? 0), 0);
}

function scaled(pieces: Piece[], factor: number): Piece[] {
  return pieces.map((piece) => ({
    ...piece,
    tokens: piece.tokens * factor,
    extraBytes: (piece.extraBytes ?? 0) * factor,
  }));
}

function keyOf({ format, compression, encoding, fields }: FileKind): string {
  return JSON.stringify([format, compression, encoding, fields]);
}

function countKinds(groups: Group[]): FileKind[] {
  const kinds = new Map<string, FileKind>();
  for (const group of groups) {
    for (const kind of group.kinds) {
      const total = kinds.get(keyOf(kind)) ?? { ...kind, files: 0 };
      total.files += (kind.files * group.order.length) / group.sampled.length;
      kinds.set(keyOf(kind), total);
    }
  }
  return Array.from(kinds.values(), (kind) => ({ ...kind, files: Math.round(kind.files) }));
}

/** Gathers what the samples show. */
class Report {
  readonly examined: Examined[] = [];
  readonly leftOut: Omission[] = [];
  readonly documents: Example[] = [];
  readonly problems: string[] = [];
  canEstimate = true;
  /** Whether each source was sampled to its end. */
  isWhole = true;
  /** How many documents of each kind of file are among the examples. */
  private readonly shown = new Map<string, number>();

  constructor(
    private readonly rules: SurveyRules,
    private readonly skipErrors: boolean,
  ) {}

  /** Notes the error that a step stops at, and goes on. */
  async attempt(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      if (!(error instanceof TokunError)) throw error;
      if (this.problems.length < MAX_PROBLEMS) this.problems.push(error.message);
    }
  }

  async add(source: Source, { inputs, leftOut, share, cut }: Peek, group: Group): Promise<void> {
    this.leftOut.push(...leftOut);
    this.isWhole &&= share === 1;
    if (!share) this.canEstimate = false;
    for (const found of inputs) {
      const { input, pieces, findings } = found;
      const { name, format, compression, encoding, problem } = input;
      // Parquet and Arrow are described at their ends.
      if (found === cut && problem && inputs.length === 1) this.canEstimate = false;
      const files = input.archive && found !== cut ? 1 / (share || 1) : 1;
      const kind = { format, compression, encoding, fields: wantedFields(input), files, example: name };
      if (!problem || format !== 'text') group.kinds.push(kind);
      for (const piece of scaled(pieces, 1 / (share || 1))) group.pieces.push(piece);
      const described = { ...input, memory: undefined }; // so that the archive's can be freed
      this.examined.push({ input: described, findings, origin: source.origin ?? source.name });
      await this.attempt(() => this.readStart(input, pieces, keyOf(kind), found === cut));
    }
  }

  /** Takes examples from the first records, and throws at a bad one. */
  private async readStart(input: Input, pieces: Piece[], kind: string, isCut: boolean): Promise<void> {
    const entries: Entry[] = [];
    for await (const block of pieces.length > 0 ? readPiece(input, pieces[0], this.rules) : []) {
      for (const entry of block) entries.push(entry);
      if (entries.length > EXAMPLES.ofKind) break;
    }
    for (const entry of entries) {
      const shown = this.shown.get(kind) ?? 0;
      if ('problem' in entry) {
        const isAtCut = isCut && entry === entries.at(-1);
        if (!this.skipErrors && !isAtCut) throw recordError(input, entry);
      } else if (shown < EXAMPLES.ofKind && this.documents.length < EXAMPLES.inAll) {
        this.shown.set(kind, shown + 1);
        this.documents.push(exampleOf(input.name, entry));
      }
    }
  }
}

function exampleOf(source: string, { text, line, id, kept }: Document): Example {
  let start = '';
  for (const part of typeof text === 'string' ? [text] : text) {
    start += part;
    if (start.length > EXAMPLES.characters) break;
  }
  const isCut = start.length > EXAMPLES.characters;
  const shown = isCut ? start.slice(0, EXAMPLES.characters).replace(/[\ud800-\udbff]$/, '') : start;
  const example: Example = { source, line, text: shown, isCut };
  if (id !== undefined) example.id = parseId(id);
  if (kept !== undefined) example.kept = parseId(kept) as Example['kept'];
  return example;
}
