// Surveys in a folder on a disk. They are in the folder of the plan's lease, and go with it.
//
//   .work/leases/plan.HOLDER/request.json
//   .work/leases/plan.HOLDER/survey-N/      contents.json, and any copies of streams and archives
import { basename, join } from 'node:path';
import { z } from 'zod';
import { contentsSchema, type Contents } from '../read/source.js';
import { liveLeases } from '../scratch/lease.js';
import { disk } from '../storage/disk.js';
import { PLAN_LEASE } from '../store/folder.js';
import { jsonBytes, readJson } from '../store/json-file.js';
import type { LocalFolder } from '../store/local-folder.js';
import { readShare, requestSchema, type Board, type OnRead, type SurveyRequest } from './surveys.js';

const REQUEST = 'request.json';
const CONTENTS = 'contents.json';

export class LocalBoard implements Board {
  /** `home` is the folder of the plan's lease. */
  constructor(
    private readonly folder: LocalFolder,
    private readonly home: string,
    readonly request: SurveyRequest,
  ) {}

  /** Those that other runs have posted, but for the ones in `seen`. */
  static async *posted(folder: LocalFolder, seen: Set<string>): AsyncIterable<Board> {
    for (const name of await liveLeases(folder.leases, `${PLAN_LEASE}.`)) {
      const home = join(folder.leases, name);
      const request = seen.has(name) ? undefined : await readJson(join(home, REQUEST), requestSchema);
      if (!request) continue;
      seen.add(name);
      yield new LocalBoard(folder, home, request);
    }
  }

  post(): Promise<void> {
    return disk.put(join(this.home, REQUEST), jsonBytes(this.request));
  }

  async tryShare(number: number, onRead: OnRead): Promise<boolean> {
    const result = this.placeOf(number);
    const isDone = (): Promise<boolean> => disk.stat(result).then(Boolean, () => false);
    if (await isDone()) return true;
    const lease = await this.folder.tryLease(`${basename(this.home).replaceAll('.', '-')}-${number}`);
    if (!lease) return false;
    try {
      if (await isDone()) return true;
      const draft = join(lease.folder, 'survey');
      await disk.makeFolder(draft);
      const contents = [];
      for await (const found of readShare(this.request, number, draft, onRead)) contents.push(found);
      await disk.put(join(draft, CONTENTS), jsonBytes(contents));
      await disk.putFile(result, draft).catch(async (error: unknown) => {
        if (!(await isDone())) throw error;
      });
      return true;
    } finally {
      await lease.release();
    }
  }

  async resultOf(number: number): Promise<Contents[]> {
    const result = this.placeOf(number);
    const contents = (await readJson(join(result, CONTENTS), z.array(contentsSchema)))!;
    for (const { input } of contents.flatMap(({ inputs }) => inputs)) {
      if (input.stamp === '') input.path = join(result, basename(input.path));
    }
    return contents;
  }

  private placeOf(number: number): string {
    return join(this.home, `survey-${number}`);
  }
}
