// The `tokun/corpus` entry point: files in, shards out, and back.
export { compareCorpus, type CompareOptions, type CorpusDifference } from './compare.js';
export { decodeCorpus, type CorpusDocument } from './decode.js';
export { embedCorpus, runCorpusWorker, type CorpusOptions } from './embed.js';
export { inspectCorpus, type InspectOptions, type Inspection } from './inspect/inspect.js';
export type { CorpusSign } from './signs/corpus-signs.js';
export type { CorpusEvent } from './run/events.js';
export { readManifest, type Manifest } from './store/manifest.js';
export { verifyCorpus, type CorpusProblem, type VerifyOptions } from './verify.js';
export type { WorkerOptions } from './options.js';
