import { z } from 'zod';
import { reasonOf, TokunError } from '../../pipeline/errors.js';
import { validate } from '../../io/validate.js';
import { startBackend, type TfjsBackend } from './backends.js';

const backendName = z.enum(['auto', 'tensorflow', 'webgpu', 'wasm']);

/**
 * Starts a tfjs backend for this process. Call it before making any tensor. `auto` takes `tensorflow` if its
 * binding is built, else `wasm`.
 *
 * @example
 * const { device } = await useBackend('wasm');
 */
export async function useBackend(
  name: TfjsBackend | 'auto' = 'auto',
): Promise<{ backend: TfjsBackend; device: string; gpu: boolean }> {
  const backend = validate(backendName, name, 'The backend');
  if (backend === 'auto') return useBackend('tensorflow').catch(() => useBackend('wasm'));
  try {
    const { description, gpu } = await startBackend(backend);
    return { backend, device: description, gpu };
  } catch (error) {
    throw new TokunError('engine_unavailable', `The ${backend} backend is unavailable: ${reasonOf(error)}.`);
  }
}
