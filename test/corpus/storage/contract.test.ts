// What a corpus may expect of the disk and of a bucket alike.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { joinBlocks } from '../../../corpus/read/blocks.js';
import { disk } from '../../../corpus/storage/disk.js';
import { s3 } from '../../../corpus/storage/s3.js';
import { sharedBucket } from '../../support/bucket.js';
import { scratchFolder } from '../../support/scratch.js';

const path = scratchFolder();
let made = 0;

function contract(storage, fresh) {
  test('a file comes back whole, or in any range, and one that is absent is said to be', async () => {
    const file = `${fresh()}/file`;
    expect([await storage.stat(file), await storage.get(file, 10)]).toEqual([undefined, undefined]);
    await expect(joinBlocks(storage.read(file))).rejects.toMatchObject({
      code: 'file_error',
      message: expect.stringContaining(file),
    });

    const bytes = randomBytes(700_000);
    await storage.put(file, bytes);
    const { size, stamp } = await storage.stat(file);
    expect(size).toBe(bytes.length);
    expect((await storage.get(file, 2 ** 20)).equals(bytes)).toBe(true);
    await expect(storage.get(file, 10)).rejects.toMatchObject({ code: 'file_error' });
    const opened = await storage.open(file, stamp);
    for (const [start, end] of [
      [0, 1],
      [5, 5],
      [1, 600_000],
      [600_000, 600_010],
      [699_999, 800_000],
      [700_000, 700_001],
    ]) {
      const expected = bytes.subarray(start, end);
      expect((await joinBlocks(storage.read(file, { start, end, stamp }))).equals(expected)).toBe(true);
      expect((await opened.read(start, end)).equals(expected)).toBe(true);
      expect((await joinBlocks(opened.stream(start, end))).equals(expected)).toBe(true);
    }
    await opened.close();

    await storage.put(file, Buffer.alloc(0));
    expect(await storage.stat(file)).toEqual({ size: 0, stamp: expect.not.stringContaining(stamp) });
    expect(await storage.get(file, 10)).toHaveLength(0);
  });

  test('a listing has every name as it was put, sets hidden ones apart, and stays in its folder', async () => {
    const top = fresh('in/a b', 'in/.git', 'in-other');
    const names = ['a b/c+d.txt', '%41 & <é>?#.txt', '单位', 'line\nend'];
    for (const name of [...names, '.git/config', '.hidden']) {
      await storage.put(`${top}/in/${name}`, Buffer.from(name));
    }
    await storage.put(`${top}/in-other/x`, Buffer.from('x'));
    const { files, hidden } = await storage.list(`${top}/in`);
    expect(files.map((file) => file.path).sort()).toEqual(names.map((name) => `${top}/in/${name}`).sort());
    expect(hidden.sort()).toEqual([`${top}/in/.git`, `${top}/in/.hidden`]);
    for (const { path, file } of files) {
      expect(`${top}/in/${await joinBlocks(storage.read(path, { stamp: file?.stamp }))}`).toBe(path);
    }
    expect(await storage.stat(`${top}/in`)).toBe('folder');

    await storage.remove(`${top}/in`);
    await storage.remove(`${top}/never`);
    expect((await storage.list(top)).files.map((file) => file.path)).toEqual([`${top}/in-other/x`]);
    expect(await storage.list(`${top}/never`)).toEqual({ files: [], hidden: [] });
  });

  test('of many that put a file if it is absent, one does, and its bytes stand', async () => {
    const file = `${fresh()}/file`;
    const won = await Promise.all(
      [...'abcdefgh'].map((letter) => storage.putIfAbsent(file, Buffer.from(letter))),
    );
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(String(await storage.get(file, 10))).toBe('abcdefgh'[won.indexOf(true)]);
  });

  test('a local file can be put', async () => {
    const file = `${fresh()}/file`;
    writeFileSync(path('local'), 'content');
    await storage.putFile(file, path('local'));
    expect(String(await storage.get(file, 10))).toBe('content');
  });
}

describe('the disk', () => {
  contract(disk, (...folders) => {
    const top = path(`${made++}`);
    for (const folder of ['', ...folders]) mkdirSync(`${top}/${folder}`, { recursive: true });
    return top;
  });
});

describe('a bucket', () => {
  const bucket = sharedBucket();
  contract(s3, () => bucket.fresh());
});
