import { existsSync, mkdirSync, readdirSync, utimesSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Lease } from '../../../corpus/scratch/lease.js';
import { scratchFolder } from '../../support/scratch.js';

// An NFS client at its worst: `stat` is 60 s behind, and only opening a path asks the server.
vi.mock('node:fs/promises', async (original) => {
  const fs = await original();
  const stat = async (path) => {
    const stats = await fs.stat(path);
    return Object.assign(stats, { mtimeMs: stats.mtimeMs - 60_000 });
  };
  return { ...fs, stat, open: vi.fn(fs.open) };
});

const path = scratchFolder();

function leaseOfAnotherMachine(name, secondsSilent) {
  const folder = path(`${name}.elsewhere.1.0`);
  const renewed = Date.now() / 1000 - secondsSilent;
  mkdirSync(folder);
  utimesSync(folder, renewed, renewed);
  return folder;
}

test("a live lease survives NFS's attribute cache", async () => {
  const held = leaseOfAnotherMachine('live', 2);
  expect(await Lease.tryTake(path(), 'live')).toBeUndefined();
  expect(existsSync(held)).toBe(true);
});

test('a lease is taken over after 45 s of silence', async () => {
  const held = leaseOfAnotherMachine('dead', 46);
  const lease = await Lease.tryTake(path(), 'dead');
  expect([existsSync(held), existsSync(lease.folder)]).toEqual([false, true]);
  await lease.release();
});

test('a failure to look at a lease removes nothing, and leaves no lease behind', async () => {
  const held = leaseOfAnotherMachine('unread', 2);
  open.mockRejectedValueOnce(Object.assign(new Error('i/o error'), { code: 'EIO' }));
  await expect(Lease.tryTake(path(), 'unread')).rejects.toThrow('i/o error');
  expect(readdirSync(path()).filter((name) => name.startsWith('unread'))).toEqual([basename(held)]);
});
