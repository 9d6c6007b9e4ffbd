// This project and its peers, side by side. Every round gives each a turn at each call, so that a slow
// spell of the machine falls on all of them. With a path, it also writes the chart there.
import { writeFileSync } from 'node:fs';
import { usableCores } from '../../engines/cpu.js';
import { tryEngines } from '../../engines/open-engine.js';
import { loadWeights } from '../../model/weights-file.js';
import { barChart } from '../../training/charts/bar-chart.js';
import { svgPage } from '../../training/charts/svg.js';
import { embedJsonl, writeJsonl } from '../corpus-run.js';
import { withServer } from '../server-process.js';
import { sampleText } from '../udhr.js';
import { httpRate } from './http-rate.js';
import { exportForPeers, startPlayer } from './player.js';
import { ratiosTable } from './ratios.js';
import { CASES, Results } from './results.js';

const ROUNDS = 5;

const cores = usableCores();
const threadCounts = [...new Set([1, cores])];
const tried = await tryEngines(await loadWeights());
for (const engine of tried) {
  console.error(`${engine.backend}: ${engine.available ? engine.device : engine.reason}`);
}
// On an emulated GPU, one round would take minutes.
const others = tried.filter((engine) => engine.available && (engine.gpu || engine.backend === 'tensorflow'));
await exportForPeers();
const THREADED = ['native', 'native, cut at words', 'native, general path', 'wasm'];
const players = [
  ...[...THREADED, 'ONNX Runtime', 'Keras', 'tiktoken (PyPI)'].flatMap((name) =>
    threadCounts.map((threads) => startPlayer(name, threads)),
  ),
  ...['core', 'writing the output alone'].map((name) => startPlayer(name, 1)),
  ...others.map(({ backend }) => startPlayer(backend, cores)),
];

const results = new Results();
const jsonl = writeJsonl(100);
await withServer(async (server) => {
  for (let round = 0; round <= ROUNDS; round++) {
    console.error(
      round === 0 ? "Warming up, and finding each peer's best settings" : `Round ${round} of ${ROUNDS}`,
    );
    const record = round === 0 ? new Results() : results;
    for (const [operation, tokens] of CASES) {
      for (const player of players) {
        const { name, threads } = player;
        const seconds = round === 0 || tokens < 4096 ? 0.1 : 0.5;
        const rate = await player.rate(operation, sampleText(16 * tokens), seconds);
        record.add([name, threads, operation, tokens], rate);
      }
    }
    record.add(['http'], await httpRate(server.url, 1.5));
    if (round === 0) continue;
    const { characters, seconds, peak } = await embedJsonl(jsonl);
    record.add(['corpus'], characters / 16 / seconds);
    record.add(['corpus peak'], peak);
  }
});
for (const player of players) player.close();

console.log(`\n${results.table(players)}`);
console.log(`Over HTTP: ${results.describe(['http'])}. A corpus: ${results.describe(['corpus'])}.\n`);
console.log(ratiosTable(results, threadCounts));

if (process.argv[2]) {
  const names = [...new Set(players.map(({ name }) => name))].filter((name) => !name.startsWith('writing'));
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
      format: (value) => value.toFixed(value < 1 ? 2 : 1),
    });
  });
  writeFileSync(process.argv[2], svgPage(...charts));
}
