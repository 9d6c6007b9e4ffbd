import { checkScheme } from '../../io/locations.js';
import { isRemote } from '../storage/storage-of.js';
import { BucketFolder } from './bucket-folder.js';
import type { Folder } from './folder.js';
import { LocalFolder } from './local-folder.js';
import { FOLDER_SCHEMES } from './manifest.js';

export function openFolder(name: string): Folder {
  checkScheme(name, FOLDER_SCHEMES);
  return isRemote(name) ? new BucketFolder(name) : new LocalFolder(name);
}
