// Surveys in a bucket. Each is named for its files and rules, so every rank finds the same ones, and so does a run
// that resumes. A claim only spares others the same reading: nothing's safety rests on it.
//
//   .work/surveys/request.json
//   .work/surveys/KEY.json      a share's result
//   .work/surveys/KEY.claim     who is reading it, written again every few seconds
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { contentsSchema, copyOf, type Contents } from '../read/source.js';
import { holderName, isKnownDead } from '../scratch/lease.js';
import { disk } from '../storage/disk.js';
import type { Folder } from '../store/folder.js';
import { jsonBytes, readJson } from '../store/json-file.js';
import { readShare, requestSchema, type Board, type OnRead, type SurveyRequest } from './surveys.js';

const REQUEST = 'request.json';
const HEARTBEAT_MS = 4000;
/** By this process's own clock, so that machines need not agree on the time. */
const EXPIRY_MS = 20_000;

const claimSchema = z.object({ holder: z.string(), beat: z.int() });

export class BucketBoard implements Board {
  private readonly results = new Map<number, Contents[]>();
  /** What each claim said when it last changed, and when that was. */
  private readonly claims = new Map<string, { said: string; at: number }>();

  constructor(
    private readonly folder: Folder,
    readonly request: SurveyRequest,
  ) {}

  static async *posted(folder: Folder): AsyncIterable<Board> {
    const request = await readJson(folder.inWork('surveys', REQUEST), requestSchema);
    if (request) yield new BucketBoard(folder, request);
  }

  post(): Promise<void> {
    return this.folder.storage.put(this.folder.inWork('surveys', REQUEST), jsonBytes(this.request));
  }

  async tryShare(number: number, onRead: OnRead): Promise<boolean> {
    if (this.request.shares[number].some(({ file }) => !file)) {
      this.results.set(number, await this.read(number, onRead)); // a stream may differ each time
      return true;
    }
    const place = this.folder.inWork('surveys', this.keyOf(number));
    const done = await readJson(`${place}.json`, z.array(contentsSchema));
    if (done) {
      this.results.set(number, done);
      return true;
    }
    return this.whileClaimed(`${place}.claim`, async () => {
      const contents = await this.read(number, onRead);
      await this.folder.storage.put(`${place}.json`, jsonBytes(contents));
      this.results.set(number, contents);
    });
  }

  async resultOf(number: number): Promise<Contents[]> {
    return this.results.get(number)!;
  }

  /** Each copy is uploaded as soon as it is whole, so the disk holds one at a time. */
  private async read(number: number, onRead: OnRead): Promise<Contents[]> {
    const lease = await this.folder.lease('survey');
    try {
      const results = [];
      for await (const contents of readShare(this.request, number, lease.folder, onRead)) {
        results.push(contents);
        const copy = copyOf(contents);
        if (!copy) continue;
        const path = this.folder.inWork(copy.name);
        await this.folder.storage.putFile(path, copy.path);
        await disk.remove(copy.path);
        for (const { input } of contents.inputs) input.path = path;
      }
      return results;
    } finally {
      await lease.release();
    }
  }

  /** False if a live run has the claim. */
  private async whileClaimed(path: string, work: () => Promise<void>): Promise<boolean> {
    const { storage } = this.folder;
    const claim = { holder: holderName('survey'), beat: 0 };
    if (!(await storage.putIfAbsent(path, jsonBytes(claim)))) {
      if (await this.isAlive(path)) return false;
      await storage.put(path, jsonBytes(claim));
    }
    let renewed = Promise.resolve();
    const heartbeat = setInterval(() => {
      claim.beat++;
      renewed = renewed.then(() => storage.put(path, jsonBytes(claim))).catch(() => undefined);
    }, HEARTBEAT_MS);
    let isDone = false;
    try {
      await work();
      isDone = true;
    } finally {
      clearInterval(heartbeat);
      await renewed;
      if (!isDone) await storage.remove(path).catch(() => undefined); // or others would wait for it to expire
    }
    return true;
  }

  private async isAlive(path: string): Promise<boolean> {
    const claim = await readJson(path, claimSchema);
    if (!claim || isKnownDead(claim.holder)) return false;
    const said = JSON.stringify(claim);
    if (this.claims.get(path)?.said !== said) this.claims.set(path, { said, at: performance.now() });
    return performance.now() - this.claims.get(path)!.at < EXPIRY_MS;
  }

  /** Through the schema, so that the keys are in the order that a worker reads them in. */
  private keyOf(number: number): string {
    const share = requestSchema.parse({ ...this.request, shares: [this.request.shares[number]] });
    return createHash('sha256').update(JSON.stringify(share)).digest('hex').slice(0, 32);
  }
}
