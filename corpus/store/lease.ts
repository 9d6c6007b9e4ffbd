// A lease spares two runs the same work, and gives its holder a folder for unfinished files. Nothing's
// safety rests on it: a run that loses its lease loses that folder, and so cannot commit.
import { createHash, randomBytes } from 'node:crypto';
import { readlinkSync } from 'node:fs';
import { mkdir, readdir, rm, stat, utimes } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isMissing } from './json-file.js';

const HEARTBEAT_MS = 2000;
/** For a holder on another machine, whose death shows only as silence. */
const EXPIRY_MS = 45_000;

/** Names the set of processes whose ids mean something here. Containers may share a host name, and not that. */
const PLACE = createHash('sha256').update(`${hostname()} ${pidNamespace()}`).digest('hex').slice(0, 12);

export class Lease {
  private readonly heartbeat: NodeJS.Timeout;

  private constructor(readonly folder: string) {
    const touch = (): void => void utimes(folder, new Date(), new Date()).catch(() => undefined);
    this.heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
  }

  /** Undefined if a live run holds it. */
  static async tryTake(leases: string, name: string): Promise<Lease | undefined> {
    const mine = [name, PLACE, process.pid, randomBytes(4).toString('hex')].join('.');
    await mkdir(join(leases, mine), { recursive: true });
    const lease = new Lease(join(leases, mine));
    // Of two that ask at once, at least one sees the other. If both do, both step back.
    if ((await liveLeases(leases, `${name}.`)).every((other) => other === mine)) return lease;
    await lease.release();
    return undefined;
  }

  static async take(leases: string, name: string, signal?: AbortSignal, onWait?: () => void): Promise<Lease> {
    for (let tries = 0; ; tries++) {
      const lease = await Lease.tryTake(leases, name).catch((error: unknown) => {
        if (!isMissing(error)) throw error; // a run that was leaving took the folder away
      });
      if (lease) return lease;
      if (tries === 10) onWait?.();
      await pause(signal);
    }
  }

  async release(): Promise<void> {
    clearInterval(this.heartbeat);
    await rm(this.folder, { recursive: true, force: true });
  }
}

export async function pause(signal?: AbortSignal): Promise<void> {
  await setTimeout(50 + 200 * Math.random());
  signal?.throwIfAborted();
}

/** Removes the dead ones on the way, with their unfinished files. */
export async function liveLeases(leases: string, prefix = ''): Promise<string[]> {
  const live = [];
  for (const name of await readdir(leases)) {
    if (!name.startsWith(prefix)) continue;
    const stats = await stat(join(leases, name)).catch(() => undefined);
    const [, place, pid] = name.split('.');
    if (stats && Date.now() - stats.mtimeMs < EXPIRY_MS && (place !== PLACE || isRunning(Number(pid)))) {
      live.push(name);
    } else await rm(join(leases, name), { recursive: true, force: true, maxRetries: 3 });
  }
  return live;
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
