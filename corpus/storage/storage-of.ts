import { checkScheme, schemeOf } from '../../io/locations.js';
import { disk } from './disk.js';
import { Hub } from './hub.js';
import { s3 } from './s3.js';
import type { Storage } from './storage.js';
import { Web } from './web.js';

export const hub = new Hub();
const web = new Web();
const BY_SCHEME: Record<string, Storage> = { s3, hf: hub, https: web, http: web };

/** Throws for a scheme that it does not know. */
export function storageOf(location: string): Storage {
  const scheme = schemeOf(location);
  if (scheme === undefined) return disk;
  checkScheme(location, Object.keys(BY_SCHEME));
  return BY_SCHEME[scheme];
}

export function isRemote(location: string): boolean {
  return schemeOf(location) !== undefined;
}
