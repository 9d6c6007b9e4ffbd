// Writes each translation to a text file in the folder given, for `tokun eval` and `tokun train`.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { declarationCodes, declarations } from './udhr.js';

const [folder = '.cache/udhr'] = process.argv.slice(2);
mkdirSync(folder, { recursive: true });
declarationCodes().forEach((code, i) => writeFileSync(join(folder, `${code}.txt`), declarations()[i]));
