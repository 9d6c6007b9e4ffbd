// A lease spares two runs the same work, and gives its holder a folder for unfinished files. Nothing's
// safety rests on it: a run that loses its lease loses that folder, and so cannot commit.
import { createHash, randomBytes } from 'node:crypto';
import { readlinkSync } from 'node:fs';
import { mkdir, open, readdir, rm, utimes } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isMissing } from '../storage/disk.js';

const HEARTBEAT_MS = 2000;
/** For a holder on another machine, whose death shows only as silence. */
const EXPIRY_MS = 45_000;

/** Names the set of processes whose ids mean something here. Containers may share a host name, and not that. */
const PLACE = createHash('sha256').update(`${hostname()} ${pidNamespace()}`).digest('hex').slice(0, 12);

const TEMPORARY = `tokun-scratch-${process.getuid?.() ?? 0}`;
let swept: Promise<unknown> | undefined;

export class Lease {
  private readonly heartbeat: NodeJS.Timeout;

  private constructor(readonly folder: string) {
    const touch = (): void => void utimes(folder, new Date(), new Date()).catch(() => undefined);
    this.heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
  }

  /** Undefined if a live run holds it. */
  static async tryTake(leases: string, name: string): Promise<Lease | undefined> {
    const mine = holderName(name);
    await mkdir(join(leases, mine), { recursive: true });
    const lease = new Lease(join(leases, mine));
    let alone = false;
    try {
      // Of two that ask at once, at least one sees the other. If both do, both step back.
      alone = (await liveLeases(leases, `${name}.`)).every((other) => other === mine);
    } finally {
      if (!alone) await lease.release();
    }
    return alone ? lease : undefined;
  }

  /** One that nobody else wants, for its folder alone. It is in the system's folder for temporary files. */
  static async temporary(): Promise<Lease> {
    // Those that killed runs left are removed. Other users' cannot be.
    swept ??= liveLeases(tmpdir(), `${TEMPORARY}.`).catch(() => undefined);
    await swept;
    const folder = join(tmpdir(), holderName(TEMPORARY));
    await mkdir(folder, { mode: 0o700 });
    return new Lease(folder);
  }

  /** Waits until no live run holds it. `meanwhile` is called after each try, with the count of those before it. */
  static async take(
    leases: string,
    name: string,
    signal?: AbortSignal,
    meanwhile?: (tries: number) => Promise<void>,
  ): Promise<Lease> {
    for (let tries = 0; ; tries++) {
      const lease = await Lease.tryTake(leases, name).catch((error: unknown) => {
        if (!isMissing(error)) throw error; // a run that was leaving took the folder away
      });
      if (lease) return lease;
      await meanwhile?.(tries);
      await pause(signal);
    }
  }

  /** Removes its folder, with any unfinished files. */
  async release(): Promise<void> {
    clearInterval(this.heartbeat);
    await rm(this.folder, { recursive: true, force: true });
  }
}

/** A short wait of random length, so that rivals fall out of step. */
export async function pause(signal?: AbortSignal): Promise<void> {
  await setTimeout(50 + 200 * Math.random());
  signal?.throwIfAborted();
}

/** A name for this process as the holder of something. */
export function holderName(what: string): string {
  return [what, PLACE, process.pid, randomBytes(4).toString('hex')].join('.');
}

/** Only a holder on this machine can be known to be. */
export function isKnownDead(holder: string): boolean {
  const [, place, pid] = holder.split('.');
  return place === PLACE && !isRunning(Number(pid));
}

/** Removes the dead ones on the way, with their unfinished files. */
export async function liveLeases(leases: string, prefix = ''): Promise<string[]> {
  const live = [];
  for (const name of await readdir(leases)) {
    if (!name.startsWith(prefix)) continue;
    if (!isKnownDead(name) && (await isRenewed(join(leases, name)))) {
      live.push(name);
    } else await rm(join(leases, name), { recursive: true, force: true, maxRetries: 3 });
  }
  return live;
}

/**
 * NFS answers `stat` from a cache that may be 60 s old, which would make a live lease look expired, and cost
 * its holder the task. Opening the folder makes the client ask the server (close-to-open consistency).
 */
async function isRenewed(folder: string): Promise<boolean> {
  const askedAt = Date.now();
  try {
    const handle = await open(folder);
    const { mtimeMs } = await handle.stat().finally(() => handle.close());
    return askedAt - mtimeMs < EXPIRY_MS;
  } catch (error) {
    // ESTALE is how NFS says that another machine has removed it.
    if (isMissing(error) || (error as NodeJS.ErrnoException).code === 'ESTALE') return false;
    throw error;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

function pidNamespace(): string {
  try {
    return readlinkSync('/proc/self/ns/pid');
  } catch {
    return ''; // not Linux
  }
}
