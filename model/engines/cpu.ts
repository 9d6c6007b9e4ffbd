import { readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';

export function cpuName(): string {
  return cpus().at(0)?.model.trim() || `${process.arch} CPU`;
}

/** The cores this process may use. Node 20 overlooks a container's CPU quota, and threads past it get throttled. */
export function usableCores(): number {
  try {
    const [quota, period] = readFileSync('/sys/fs/cgroup/cpu.max', 'utf8').split(' ').map(Number);
    if (quota > 0) return Math.min(availableParallelism(), Math.ceil(quota / period));
  } catch {
    // No cgroup v2, so no quota.
  }
  return availableParallelism();
}
