// Writes the copies of the default weights' fold: one for the Python package, and one for `tokun/core`.
//
//   node dist/scripts/write-weights.js
import { bytesOf } from '../io/bytes.js';
import { writeWholeFile } from '../io/files.js';
import { packageFile } from '../io/package-files.js';
import { serializeFold } from '../model/fold/fold-file.js';
import { foldOf } from '../model/fold/fold-of.js';
import { loadWeights } from '../model/weights-file.js';

const weights = await loadWeights();
const fold = foldOf(weights)!;
await writeWholeFile(packageFile('python/tokun_torch/weights.safetensors'), [serializeFold(fold, weights)]);

const quoted = (values: Float32Array): string => `'${bytesOf(values).toString('base64')}'`;
const source = `// The default weights, as little-endian float32 in base64. scripts/write-weights.ts writes this file.
export const WORDS: string[] = [${fold.words.map(quoted).join(', ')}];
export const KERNEL: string = ${quoted(fold.encoder.kernel)};
export const BIAS: string = ${quoted(fold.encoder.bias)};
`;
await writeWholeFile(packageFile('pipeline/default-numbers.ts'), [Buffer.from(source)]);
