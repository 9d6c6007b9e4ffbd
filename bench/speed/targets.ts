import { target, whole } from '../report.js';
import type { Operation } from './turn.js';
import { ENCODE_FLOP } from './fma-peak.js';
import type { Results } from './results.js';

/** Throughput is judged at 4,096 tokens a call, thread for thread. */
export function reportTargets(results: Results, threadCounts: number[]): void {
  const rate = (name: string, threads: number, operation: Operation, tokens = 4096): number =>
    results.median(name, threads, operation, tokens);
  const judge = (name: string, least: number, ratios: number[], unit: 'x' | '%' = 'x'): void => {
    const show = (ratio: number): string =>
      unit === 'x' ? `${ratio.toFixed(1)}x` : `${whole(100 * ratio)}%`;
    target(
      name,
      ratios.map(show).join(' and '),
      `at least ${show(least)}`,
      ratios.every((ratio) => ratio >= least),
    );
  };
  const against = (peer: string, operation: Operation): number[] =>
    threadCounts.map((threads) => rate('native', threads, operation) / rate(peer, threads, operation));

  console.log(`Where there are two figures, they are for ${threadCounts.join(' and ')} threads.`);
  judge('encode against Keras', 15, against('Keras', 'encode'));
  judge('encode against ONNX Runtime', 2, against('ONNX Runtime', 'encode'));
  // That build has no threads.
  const overNpm = threadCounts.map(
    (threads) => rate('native', threads, 'encode') / rate('tiktoken, npm', 1, 'encode'),
  );
  judge('encode against tiktoken from npm, with all our threads', 1.5, overNpm.slice(-1));
  judge('decode against Keras', 4, against('Keras', 'decode'));
  judge('decode against ONNX Runtime', 3, against('ONNX Runtime', 'decode'));
  const shares = threadCounts.map(
    (threads) => (ENCODE_FLOP * rate('native', threads, 'encode')) / results.median('peak', threads),
  );
  judge('encode as a share of the FMA peak', 0.55, shares, '%');
  const quickest = (name: string): number =>
    Math.max(...threadCounts.map((threads) => rate(name, threads, 'both', 1)));
  judge('latency of one token, below Keras', 10, [quickest('native') / quickest('Keras')]);
  judge(
    "npy over HTTP, as a share of the engine's rate",
    0.6,
    [results.median('http') / results.median('engine')],
    '%',
  );

  const times = (ratios: number[]): string => ratios.map((ratio) => `${ratio.toFixed(1)}x`).join(' and ');
  console.log(`\nencode against tiktoken from npm: ${times(overNpm)}`);
  console.log(`encode against tiktoken from PyPI: ${times(against('tiktoken, PyPI', 'encode'))}`);
  for (const operation of ['encode', 'decode'] as const) {
    const ratios = threadCounts.map(
      (threads) => rate('wasm', threads, operation, 64) / rate('tfjs wasm', 1, operation, 64),
    );
    console.log(`wasm ${operation} against tfjs's wasm backend, at 64 tokens: ${times(ratios)}`);
  }
}
