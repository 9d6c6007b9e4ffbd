// A source as the inputs that it holds: itself or, for an archive, its members.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { loadAhead } from '../../io/overlap.js';
import { OutputFile } from '../scratch/output-file.js';
import { findingsSchema } from '../signs/file-signs.js';
import { disk } from '../storage/disk.js';
import { isRemote } from '../storage/storage-of.js';
import { REQUESTS_AT_ONCE } from '../storage/storage.js';
import { fetchedBytes, fetchIfSmall, readSpan, type ByteStream, type Span } from './blocks.js';
import { Allowance, PastLimit, withoutSuffix } from './containers/decompress.js';
import { Unpacker, type Archive, type Sink, type UnpackedArchive } from './containers/unpack.js';
import { recordError } from './document.js';
import { editionOf } from './editions.js';
import type { Source } from './find-files.js';
import { inputSchema, pieceSchema, type SurveyRules } from './input.js';
import { findLeftOut, omissionSchema } from './layouts/table.js';
import type { Names } from './sniff.js';
import { survey } from './survey.js';

/** Of archives and compressed files, one inside another. A compressed tar archive counts once. */
const MAX_DEPTH = 4;
/** Of small remote files that wait in memory for their turn. */
const MAX_FETCHED_BYTES = 2 ** 25;
/** Parquet, Arrow and archives are read again once hashed, so a remote file is copied, up to this many tasks' worth. */
const MAX_COPIED_TASKS = 16;

export const contentsSchema = z.object({
  /** An input with no stamp is a copy, in the scratch folder. */
  inputs: z.array(
    z.object({ input: inputSchema, pieces: z.array(pieceSchema), findings: findingsSchema.optional() }),
  ),
  /** The members of archives that are not their data. */
  leftOut: z.array(omissionSchema),
});
export type Contents = z.output<typeof contentsSchema>;

export interface Scratch {
  /** Gives the path of a new file, for a copy of a stream or for an archive's members. */
  newFile(): Promise<string>;
  /** Hears how many more bytes of the source have been read, and may throw to stop the work. */
  onRead(bytes: number): void;
}

/** What each source holds, in order. Throws at an input of which nothing can be read, unless the rules skip errors. */
export async function* surveySources(
  sources: Source[],
  rules: SurveyRules,
  scratch: Scratch,
): AsyncIterable<Contents> {
  const spanOf = ({ path, file }: Source): Span => ({
    path,
    bytes: file?.size ?? Infinity,
    stamp: file?.stamp,
  });
  const load = async (source: Source): Promise<{ source: Source; span: Span }> => ({
    source,
    span: await fetchIfSmall(spanOf(source)),
  });
  const bytes = { most: MAX_FETCHED_BYTES, of: (source: Source) => fetchedBytes(spanOf(source)) };
  for await (const { source, span } of loadAhead(sources, load, { items: REQUESTS_AT_ONCE, bytes })) {
    yield await surveySource(source, span, { ...rules, isRemote: isRemote(source.path) }, scratch);
  }
}

async function surveySource(
  { name, path, file, open }: Source,
  span: Span,
  rules: SurveyRules,
  scratch: Scratch,
): Promise<Contents> {
  const isCopied =
    !file || (rules.isRemote && !span.memory && file.size <= MAX_COPIED_TASKS * rules.taskBytes);
  const copy = isCopied ? await scratch.newFile() : undefined;
  const place = { name, hint: name, ...(copy ? { path: copy } : span) };
  const blocks = watched(open ? open() : readSpan(span), copy, (bytes) => scratch.onRead(file ? bytes : 0));
  const { reading, archive, bytes, sha256, pieces, findings } = await survey(place, blocks, rules);
  const input = { ...reading, name, bytes, sha256, path: file ? path : place.path, stamp: file?.stamp ?? '' };
  let contents: Contents = { inputs: [{ input, pieces, findings }], leftOut: [] };

  if (archive) {
    const sink = await OutputFile.create(await scratch.newFile());
    const members = new Members(name, bytes, sink, rules, () => scratch.onRead(0));
    try {
      await members.add(place, { ...place, bytes }, archive, 1);
      contents = members.contents;
      await sink.sync();
    } catch (error) {
      if (!(error instanceof PastLimit)) throw error;
      contents.inputs = [{ input: { ...input, problem: error.message }, pieces: [emptyPiece(sha256)] }];
    } finally {
      await sink.close();
    }
  }
  if (copy && file) await disk.remove(copy);
  const bad = contents.inputs.find(({ input }) => input.problem)?.input;
  if (bad && !rules.skipErrors) throw recordError(bad, { line: 1, problem: bad.problem! });
  return contents;
}

/** The scratch file that a source's inputs are in, and a name for it that says what it holds. */
export function copyOf({ inputs }: Contents): { path: string; name: string } | undefined {
  const first = inputs.at(0)?.input;
  if (first?.stamp !== '') return undefined;
  const members = JSON.stringify(inputs.map(({ input }) => [input.offset, input.sha256]));
  const hash = first.archive ? createHash('sha256').update(members).digest('hex') : first.sha256;
  return { path: first.path, name: `stream-${hash}` };
}

/** Gathers the inputs in one archive, and in the archives inside it. */
export class Members {
  readonly contents: Contents = { inputs: [], leftOut: [] };
  /** About how much of the archive that is: 1, unless the sink takes only a sample. */
  share = 1;
  private readonly unpacker: Unpacker;

  /** `onStep` may throw, to stop the work. */
  constructor(
    private readonly archive: string,
    archiveBytes: number,
    sink: Sink,
    private readonly rules: SurveyRules,
    private readonly onStep: () => void,
  ) {
    const allowance = new Allowance(archiveBytes, rules.maxExpansion);
    this.unpacker = new Unpacker(sink, allowance, editionOf(rules).escapesNames, onStep);
  }

  async add(outer: Names, span: Span, archive: Archive, depth: number): Promise<void> {
    if (depth > MAX_DEPTH) {
      throw new PastLimit(`starts archives that are nested over ${MAX_DEPTH} deep, the limit`);
    }
    const unpacked = await this.unpacker.unpack(span, archive);
    const { members, share } = unpacked;
    if (depth === 1) this.share = share;
    const reasons = await this.findLeftOut(outer.name, archive, unpacked);
    for (const [i, member] of members.entries()) {
      this.onStep();
      const name = member.path ? `${outer.name}/${member.path}` : outer.name;
      // `tar --update` adds a file's new version after its old one, and unpacking keeps the last.
      const isReplaced = member.path !== '' && members.at(i + 1)?.path === member.path;
      const reason = isReplaced ? 'replaced by a later member of the same name' : reasons.get(member.path);
      if (reason) this.contents.leftOut.push({ name, reason });
      else if ('problem' in member) this.addProblem(name, member.problem);
      else await this.addFile({ name, hint: member.path || withoutSuffix(outer.hint) }, member.span, depth);
    }
  }

  private async addFile(names: Names, span: Span, depth: number): Promise<void> {
    const found = await survey({ ...names, ...span }, readSpan(span), this.rules);
    const { reading, archive, sha256, pieces, findings } = found;
    if (archive) return this.add(names, span, archive, depth + 1);
    // A compressed member is not unpacked here, but counts against the same limit.
    if (reading.compression) this.unpacker.allowance.spend(pieces[0].bytes);
    const input = { ...reading, ...span, name: names.name, archive: this.archive, sha256, stamp: '' };
    this.contents.inputs.push({ input, pieces, findings });
  }

  private addProblem(name: string, problem: string): void {
    const sha256 = createHash('sha256').digest('hex');
    const reading = { format: 'text' as const, encoding: 'utf-8', problem };
    const span = { ...this.unpacker.sink.spanFrom(0), bytes: 0 };
    const input = { ...reading, ...span, name, archive: this.archive, sha256, stamp: '' };
    this.contents.inputs.push({ input, pieces: [emptyPiece(sha256)] });
  }

  private async findLeftOut(
    name: string,
    { kind }: Archive,
    unpacked: UnpackedArchive,
  ): Promise<Map<string, string>> {
    const { members, hidden, share } = unpacked;
    if (kind === 'wrapper') return new Map();
    const byPath = new Map(members.filter(({ path }) => path).map((member) => [member.path, member]));
    const locate = async (path: string): Promise<Span> => {
      const member = byPath.get(path)!;
      if ('span' in member) return member.span;
      throw recordError({ name: `${name}/${path}`, format: 'text' }, { line: 1, problem: member.problem });
    };
    return findLeftOut(
      { name, kind, paths: [...byPath.keys()], hidden, locate, isPartial: share < 1 },
      this.rules,
    );
  }
}

function emptyPiece(digest: string): z.output<typeof pieceSchema> {
  return { seek: 0, skip: 0, line: 1, digest, bytes: 0, tokens: 0 };
}

/** Passes blocks on, and writes them to `copy` if there is one. */
async function* watched(
  blocks: ByteStream,
  copy: string | undefined,
  onRead: (bytes: number) => void,
): ByteStream {
  const file = copy === undefined ? undefined : await OutputFile.create(copy);
  try {
    for await (const block of blocks) {
      onRead(block.length);
      await file?.append(block);
      yield block;
    }
    await file?.sync();
  } finally {
    await file?.close();
  }
}
