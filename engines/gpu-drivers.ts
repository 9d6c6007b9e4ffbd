// Whether a GPU may be there, from the file system alone. Starting an engine to find out takes seconds.
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The machine to look at. Tests give one of their own. */
export interface Machine {
  root: string;
  platform: NodeJS.Platform;
  env: NodeJS.ProcessEnv;
}

const WSL_GPU = '/dev/dxg';
const WSL_LIBRARIES = '/usr/lib/wsl/lib';
const HERE: Machine = { root: '/', platform: process.platform, env: process.env };

/** Without NVIDIA's driver there is no CUDA device. */
export function hasNvidiaDriver({ root, platform, env }: Machine = HERE): boolean {
  if (platform === 'win32') return existsSync(join(env.SystemRoot ?? '', 'System32/nvcuda.dll'));
  const has = (...path: string[]): boolean => existsSync(join(root, ...path));
  const libraryFolders = [WSL_LIBRARIES, ...(env.LD_LIBRARY_PATH ?? '').split(delimiter).filter(Boolean)];
  if (has('/dev/nvidiactl') || libraryFolders.some((folder) => has(folder, 'libcuda.so.1'))) return true;
  // A container on WSL 2 has no other sign at a fixed path. WSL itself has Direct3D, and CUDA beside it if at all.
  return has(WSL_GPU) && !has(WSL_LIBRARIES, 'libd3d12.so');
}

/** Without a GPU's device file, Linux has no hardware for WebGPU. Other systems nearly always have some. */
export function mayHaveGpu(machine: Machine = HERE): boolean {
  if (machine.platform !== 'linux' || hasNvidiaDriver(machine)) return true;
  if (existsSync(join(machine.root, WSL_GPU))) return true;
  try {
    return readdirSync(join(machine.root, 'dev/dri')).some((name) => name.startsWith('renderD'));
  } catch {
    return false;
  }
}
