// This project and its peers, side by side. Every round gives each a turn at each call, so that a slow
// spell of the machine falls on all of them. With a path, it also writes the chart there.
import { writeFileSync } from 'node:fs';
import { usableCores } from '../../model/engines/cpu.js';
import { barChart } from '../../pipeline/bar-chart.js';
import { reasonOf } from '../../pipeline/errors.js';
import { svgPage } from '../../pipeline/svg.js';
import { whole } from '../report.js';
import { withServer } from '../server-process.js';
import type { Contestant } from './contestant.js';
import { fmaProbe } from './fma-peak.js';
import { bareEngine, httpRate, library, tfjsWasm, tiktoken } from './ours.js';
import { pythonPeer } from './python-peers.js';
import { CASES, Results } from './results.js';
import { reportTargets } from './targets.js';

const ROUNDS = 5;
const TURN_SECONDS = 0.25;

const cores = usableCores();
const threadCounts = [...new Set([1, cores])];
const contestants: Contestant[] = [];
for (const threads of threadCounts) {
  contestants.push(await library('native', threads));
  for (const name of ['ONNX Runtime', 'Keras', 'tiktoken, PyPI'] as const)
    contestants.push(pythonPeer(name, threads));
  contestants.push(await library('wasm', threads));
  if (threads === 1) contestants.push(tiktoken(), await tfjsWasm());
}
for (const backend of ['tensorflow', 'webgpu'] as const) {
  await library(backend, cores).then(
    (contestant) => contestants.push(contestant),
    (error: unknown) => console.error(reasonOf(error)),
  );
}

const results = new Results();
const [peak, engine] = [fmaProbe(), await bareEngine()];
await withServer(async (server) => {
  for (let round = 0; round <= ROUNDS; round++) {
    console.error(
      round === 0 ? "Warming up, and finding each peer's best settings" : `Round ${round} of ${ROUNDS}`,
    );
    const record = round === 0 ? new Results() : results;
    for (const [operation, tokens] of CASES) {
      for (const contestant of contestants) {
        const { name, threads } = contestant;
        if (name === 'native' && operation === 'encode' && tokens === 4096)
          record.add(['peak', threads], peak(threads));
        record.add(
          [name, threads, operation, tokens],
          await contestant.rate(operation, tokens, round ? TURN_SECONDS : 0.1),
        );
      }
    }
    record.add(['engine'], await engine(1));
    record.add(['http'], await httpRate(server, 1.5));
  }
});
for (const contestant of contestants) await contestant.close?.();

console.log(`\n${results.table(contestants)}`);
for (const threads of threadCounts) {
  console.log(
    `FMA peak, ${threads} of ${cores} cores: ${results.describe(['peak', threads], (flop) => `${whole(flop / 1e9)} GFLOP/s`)}`,
  );
}
console.log(
  `The bare engine: ${results.describe(['engine'])}. Over HTTP, as npy: ${results.describe(['http'])}.\n`,
);
reportTargets(results, threadCounts);

if (process.argv[2]) {
  const names = [...new Set(contestants.map(({ name }) => name))];
  const charts = (['encode', 'decode'] as const).map((operation) => {
    const groups = names.map((label) => ({
      label,
      values: threadCounts.map(
        (threads) => (16 * results.median(label, threads, operation, 4096)) / 1e6 || undefined,
      ),
    }));
    const best = ({ values }: (typeof groups)[number]): number =>
      Math.max(...values.map((value) => value ?? 0));
    return barChart({
      title: operation === 'encode' ? 'Encoding' : 'Decoding',
      subtitle: 'Millions of characters a second, in calls of 65,536 characters',
      series: threadCounts.map((threads) => (threads === 1 ? '1 thread' : `${threads} threads`)),
      groups: groups.filter((group) => best(group) > 0).sort((a, b) => best(b) - best(a)),
      format: (value) => value.toFixed(2),
    });
  });
  writeFileSync(process.argv[2], svgPage(...charts));
}
