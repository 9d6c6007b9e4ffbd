// A source as the inputs that it holds: itself or, for an archive, its members.
import { createHash } from 'node:crypto';
import { open, type FileHandle } from 'node:fs/promises';
import { z } from 'zod';
import { findingsSchema } from '../signs/file-signs.js';
import { readBlocks, readSpan, type ByteStream, type Span } from './blocks.js';
import { Allowance, PastLimit, withoutSuffix } from './containers/decompress.js';
import { Unpacker, type Archive, type Sink, type UnpackedArchive } from './containers/unpack.js';
import { recordError } from './document.js';
import { editionOf } from './editions.js';
import { STDIN, type Source } from './find-files.js';
import { inputSchema, pieceSchema, type SurveyRules } from './input.js';
import { findLeftOut, omissionSchema } from './layouts/table.js';
import type { Names } from './sniff.js';
import { survey } from './survey.js';

/** Of archives and compressed files, one inside another. A compressed tar archive counts once. */
const MAX_DEPTH = 4;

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

/** Throws at an input of which nothing can be read, unless the rules skip errors. */
export async function surveySource(
  { name, path, file }: Source,
  rules: SurveyRules,
  scratch: Scratch,
): Promise<Contents> {
  const copy = file ? undefined : await scratch.newFile();
  const place = { name, hint: name, path: copy ?? path };
  const blocks = watched(!file && name === STDIN ? process.stdin : readBlocks(path), copy, scratch);
  const { reading, archive, bytes, sha256, pieces, findings } = await survey(place, blocks, rules);
  const input = { ...reading, name, bytes, sha256, path: place.path, stamp: file?.stamp ?? '' };
  let contents: Contents = { inputs: [{ input, pieces, findings }], leftOut: [] };

  if (archive) {
    const sink = await FileSink.create(await scratch.newFile());
    const members = new Members(name, bytes, sink, rules, () => scratch.onRead(0));
    try {
      await members.add(place, { path: place.path, bytes }, archive, 1);
      contents = members.contents;
    } catch (error) {
      if (!(error instanceof PastLimit)) throw error;
      contents.inputs = [{ input: { ...input, problem: error.message }, pieces: [emptyPiece(sha256)] }];
    } finally {
      await sink.close();
    }
  }
  const bad = contents.inputs.find(({ input }) => input.problem)?.input;
  if (bad && !rules.skipErrors) throw recordError(bad, { line: 1, problem: bad.problem! });
  return contents;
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

/** One file of the work folder, for all the members of an archive. */
class FileSink implements Sink {
  bytes = 0;

  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  static async create(path: string): Promise<FileSink> {
    return new FileSink(path, await open(path, 'wx'));
  }

  async append(block: Buffer): Promise<void> {
    await this.handle.writeFile(block);
    this.bytes += block.length;
  }

  spanFrom(offset: number): Span {
    return { path: this.path, offset, bytes: this.bytes - offset };
  }

  /** Makes the file durable. */
  async close(): Promise<void> {
    await this.handle.sync().finally(() => this.handle.close());
  }
}

function emptyPiece(digest: string): z.output<typeof pieceSchema> {
  return { seek: 0, skip: 0, line: 1, digest, bytes: 0, tokens: 0 };
}

/** Passes blocks on, and writes them to `copy` if there is one. */
async function* watched(blocks: ByteStream, copy: string | undefined, scratch: Scratch): ByteStream {
  const file = copy === undefined ? undefined : await FileSink.create(copy);
  try {
    for await (const block of blocks) {
      scratch.onRead(file ? 0 : block.length);
      await file?.append(block);
      yield block;
    }
  } finally {
    await file?.close();
  }
}
