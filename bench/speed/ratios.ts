import { table } from '../../cli/io.js';
import { tokenize } from '../../pipeline/text.js';
import { whole } from '../report.js';
import { sampleText } from '../udhr.js';
import { times, type Results } from './results.js';
import type { Operation } from './turn.js';

const TOKENS = 4096;

/** The medians as ratios: at equal characters, in calls of 4,096 tokens, and thread for thread. */
export function ratiosTable(results: Results, threadCounts: number[]): string {
  const cores = threadCounts[threadCounts.length - 1];
  const rate = (name: string, threads: number, operation: Operation = 'encode'): number =>
    results.median(name, threads, operation, TOKENS);
  const row = (label: string, ratioAt: (threads: number) => number): string[] => [
    label,
    ...threadCounts.map((threads) => times(ratioAt(threads))),
  ];
  const against = (name: string, peer: string, operation: Operation = 'encode'): string[] =>
    row(`${name} ${operation}, against ${peer}`, (n) => rate(name, n, operation) / rate(peer, n, operation));
  const wholeMachine = (label: string, key: string): string[] =>
    row(`${label}, against tiktoken (PyPI)`, (n) =>
      n === cores ? results.median(key) / rate('tiktoken (PyPI)', n) : NaN,
    );
  const wordTokens = tokenize(sampleText(16 * TOKENS), { align: 'words' }).tokens / TOKENS;

  const ratios = table([
    ['', ...threadCounts.map((threads) => (threads === 1 ? '1 thread' : `${threads} threads`))],
    against('native, cut at words', 'tiktoken (PyPI)'),
    ...(['encode', 'decode'] as const).flatMap((operation) => [
      against('native', 'Keras', operation),
      against('native', 'ONNX Runtime', operation),
      against('native, general path', 'Keras', operation),
    ]),
    against('native', 'writing the output alone'),
    row(
      'tokens a second cut at words, against fixed',
      (n) => (wordTokens * rate('native, cut at words', n)) / rate('native', n),
    ),
    row(
      'one token there and back, against Keras',
      (n) => results.median('native', n, 'both', 1) / results.median('Keras', n, 'both', 1),
    ),
    wholeMachine('/v1/embed as int8 npy', 'http'),
    wholeMachine('corpus embed, 100 MB to int8', 'corpus'),
  ]);
  return `${ratios}\nThe corpus run's memory peaked at ${whole(results.median('corpus peak'))} MB.`;
}
