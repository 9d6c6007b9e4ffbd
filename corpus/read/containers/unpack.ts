// Archives are unpacked, while a run is planned, into one file of its work folder. Each member is then a span
// of that file, and can be cut up and shared out like any other input. Members' names are only ever labels.
import { posix } from 'node:path';
import { readSpan, type ByteStream, type Span } from '../blocks.js';
import { Problem } from '../document.js';
import { decompress, PastLimit, type Allowance, type Compression } from './decompress.js';
import { escapeName, type Member } from './member.js';
import { isHidden } from '../../storage/storage.js';

export const MAX_MEMBERS = 500_000;

export interface Archive {
  /** A `wrapper` is a compressed file of a format that is not read from start to end, such as Parquet. */
  kind: 'zip' | 'tar' | 'wrapper';
  compression?: Compression;
}

/** `path` is empty for the archive itself. */
export type Unpacked = { path: string } & ({ span: Span } | { problem: string });

/** Where members go, end to end. */
export interface Sink {
  /** How much it holds. */
  readonly bytes: number;
  /** True once it takes no more, if it is meant to hold only a sample. */
  readonly isFull?: boolean;
  append(block: Buffer): Promise<void> | void;
  /** Of what was appended from `offset` on. */
  spanFrom(offset: number): Span;
}

export interface UnpackedArchive {
  /** In order of name. Damage is a last member. */
  members: Unpacked[];
  hidden: string[];
  /** About how much of the archive the members are: 1, unless the sink is full. */
  share: number;
}

/** Unpacks one input, and the archives inside it. */
export class Unpacker {
  private members = 0;

  /** `onBlock` may throw, to stop the work. */
  constructor(
    readonly sink: Sink,
    readonly allowance: Allowance,
    private readonly escapesNames: boolean,
    private readonly onBlock: () => void,
  ) {}

  /** Throws a PastLimit. */
  async unpack(span: Span, archive: Archive): Promise<UnpackedArchive> {
    const files: Unpacked[] = [];
    const links = new Map<string, string>();
    const hidden: string[] = [];
    let damage: Unpacked[] = [];
    let share = 1;
    const read = { bytes: 0 };
    const first = this.sink.bytes;
    try {
      for await (const member of await this.membersOf(span, archive, read)) {
        if (++this.members > MAX_MEMBERS) {
          throw new PastLimit('starts an archive of over 500,000 files, the limit');
        }
        const path = plainPath(member.name);
        links.delete(path); // a later member replaces it
        if (isHiddenPath(path)) hidden.push(path);
        if ('target' in member) links.set(path, plainPath(member.target));
        else if ('problem' in member) files.push({ path, problem: member.problem });
        else if (!isHiddenPath(path)) {
          const file = await this.store(path, member.content);
          files.push(file);
          if (this.sink.isFull) {
            share = member.total ? (this.sink.bytes - first) / member.total : read.bytes / span.bytes;
            break;
          }
          if ('problem' in file && archive.kind !== 'zip') break; // what follows cannot be found
        }
      }
    } catch (error) {
      damage = [{ path: '', problem: problemOf(error) }];
    }
    const visible = [...files, ...this.follow(links, files)].filter(({ path }) => !isHiddenPath(path));
    const last = files.at(-1);
    // The member that was cut short may be one that is left out, so the archive itself must say so.
    if (last?.path && 'problem' in last && archive.kind === 'tar' && last.problem.startsWith('is where')) {
      visible.splice(visible.indexOf(last), 1);
      damage = [{ path: '', problem: `${last.problem}, in ${JSON.stringify(last.path)}` }];
    }
    visible.sort((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)));
    return { members: [...visible, ...damage], hidden, share };
  }

  /** `read` counts the bytes that are taken from `span`, unless it is a zip archive. */
  private async membersOf(
    span: Span,
    { kind, compression }: Archive,
    read: { bytes: number },
  ): Promise<AsyncIterable<Member> | Member[]> {
    if (kind === 'zip') return (await import('./zip.js')).zipMembers(span, this.allowance, this.escapesNames);
    async function* counted(): ByteStream {
      for await (const block of readSpan(span)) {
        read.bytes += block.length;
        yield block;
      }
    }
    const blocks = decompress(counted(), compression);
    if (kind === 'wrapper') return [{ name: '', content: blocks }];
    return (await import('./tar.js')).tarMembers(this.watch(blocks), this.escapesNames ? escapeName : String);
  }

  /** Counts what a tar archive holds besides its members' content too, such as endless zeros. */
  private async *watch(blocks: ByteStream): ByteStream {
    const before = this.sink.bytes;
    let total = 0;
    for await (const block of blocks) {
      this.onBlock();
      total += block.length;
      this.allowance.check(total - (this.sink.bytes - before));
      yield block;
    }
  }

  private async store(path: string, content: ByteStream): Promise<Unpacked> {
    const offset = this.sink.bytes;
    try {
      for await (const block of this.allowance.meter(content)) {
        this.onBlock();
        await this.sink.append(block);
        if (this.sink.isFull) break;
      }
      return { path, span: this.sink.spanFrom(offset) };
    } catch (error) {
      return { path, problem: problemOf(error) };
    }
  }

  /** A link is read as a copy of the file that it leads to, which must be in the archive. */
  private follow(links: Map<string, string>, files: Unpacked[]): Unpacked[] {
    const byPath = new Map(files.map((file) => [file.path, file]));
    return Array.from(links, ([path, target]) => {
      const file = { ...(byPath.get(target) ?? { problem: 'is a link to no file of the archive' }), path };
      if ('span' in file) this.allowance.spend(file.span.bytes);
      byPath.set(path, file);
      return file;
    });
  }
}

function problemOf(error: unknown): string {
  if (error instanceof Problem && !(error instanceof PastLimit)) return error.message;
  throw error;
}

function plainPath(name: string): string {
  return name && posix.normalize(name).replace(/^\/+/, '');
}

/** Finder keeps each file's attributes in __MACOSX. */
function isHiddenPath(path: string): boolean {
  return path.split('/').some((name) => name === '__MACOSX' || (name !== '..' && isHidden(name)));
}
