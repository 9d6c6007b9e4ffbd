// What the tests of runs on a bucket share.
import { afterAll, beforeAll, expect } from 'vitest';
import { sampleText } from '../../../bench/udhr.js';
import { decodeCorpus, embedCorpus, verifyCorpus } from '../../../corpus/index.js';
import { Tokun } from '../../../index.js';
import { sharedBucket } from '../../support/bucket.js';
import { collect } from '../../support/corpus.js';

export const textsOf = (count, length = 60) => Array.from({ length: count }, (_, i) => sampleText(length, i));
export const jsonl = (texts) => texts.map((text, id) => `${JSON.stringify({ id, text })}\n`).join('');

export function bucketRuns() {
  const bucket = sharedBucket();
  let tokun;
  beforeAll(async () => (tokun = await Tokun.load({ threads: 1 })));
  afterAll(() => tokun.dispose());

  const embed = (inputs, out, options = {}) =>
    embedCorpus(tokun, [inputs].flat(), { out, dtype: 'int8', taskBytes: 2000, ...options });
  const decode = async (out) => (await collect(decodeCorpus(tokun, out))).map(({ text }) => text);

  /** The corpus has these texts, and the bucket holds nothing else for it. */
  async function expectWhole(out, texts) {
    const { manifest, problems } = await verifyCorpus(out);
    expect(problems).toEqual([]);
    expect(await decode(out)).toEqual(texts);
    const files = manifest.shards.flatMap((shard) =>
      Object.values(shard).flatMap((file) => file?.name ?? []),
    );
    expect(await bucket.names(out)).toEqual(
      [...files, 'manifest.json', manifest.skippedList?.name ?? []].flat().sort(),
    );
    expect(await bucket.uploads(out)).toEqual([]);
  }
  return { bucket, embed, decode, expectWhole, model: () => tokun };
}
