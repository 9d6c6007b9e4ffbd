// From text to a model's vectors, beside the fastest BPE tokenizers. Every round gives each player a turn at each
// text, so that a slow spell of the machine falls on all of them.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { table } from '../../cli/io.js';
import { usableCores } from '../../engines/cpu.js';
import { packageFile } from '../../io/package-files.js';
import { declarationHtml, sampleText, withoutMarkup } from '../udhr.js';
import { startPlayer } from './player.js';
import { Results, times } from './results.js';

const ROUNDS = 7;
const TURN_SECONDS = 0.3;
const LARGE_CALL = 65_536;

const SPEECHES = packageFile('.cache/speeches');
const latestSpeeches = readdirSync(SPEECHES).sort().slice(-4);
const TEXTS = {
  English: latestSpeeches
    .map((name) => readFileSync(join(SPEECHES, name), 'utf8'))
    .join('\n')
    .slice(0, LARGE_CALL),
  // The best case for a table: so few words that their rows stay in the CPU's cache.
  'English, repeated': ''.padEnd(LARGE_CALL, withoutMarkup(declarationHtml('eng'))),
  'mixed languages': sampleText(LARGE_CALL),
  'calls of 16 characters': 'to be, or not to',
};

type Entrant = [name: string, threads: number];
const OURS: Entrant = ['native, embedSync', 1];
const OURS_ON_ALL_CORES: Entrant = ['native, embedSync', usableCores()];
const RATIOS: [Entrant, Entrant][] = [
  [OURS, ['tiktoken (PyPI)', 1]],
  [OURS, ['gigatoken and a table', 1]],
  [OURS, ['gigatoken', 1]],
  [OURS_ON_ALL_CORES, OURS],
  [['native, embedPacked', 1], OURS],
  [['native', 1], OURS],
  [
    ['wasm, embedSync', 1],
    ['tiktoken (npm)', 1],
  ],
  [
    ['core', 1],
    ['tiktoken (npm)', 1],
  ],
];

const labelOf = ([name, threads]: Entrant): string => (threads === 1 ? name : `${name}, ${threads} threads`);
const entrants = new Map(RATIOS.flat().map((entrant) => [labelOf(entrant), entrant]));
const players = new Map([...entrants].map(([label, entrant]) => [label, startPlayer(...entrant)]));

const results = new Results();
for (let round = 0; round <= ROUNDS; round++) {
  console.error(round === 0 ? 'Warming up' : `Round ${round} of ${ROUNDS}`);
  for (const [kind, text] of Object.entries(TEXTS)) {
    for (const [label, player] of players) {
      const rate = await player.rate('encode', text, TURN_SECONDS);
      if (round > 0) results.add([label, kind], rate);
    }
  }
}
for (const player of players.values()) player.close();

const kinds = Object.keys(TEXTS);
const millions = (tokens: number): string => ((16 * tokens) / 1e6).toFixed(1);
const rates = [...players.keys()].map((label) => [
  label,
  ...kinds.map((kind) => results.describe([label, kind], millions)),
]);
const ratios = RATIOS.map((pair) => {
  const [ours, theirs] = pair.map(labelOf);
  return [
    `${ours}, against ${theirs}`,
    ...kinds.map((kind) => times(results.median(ours, kind) / results.median(theirs, kind))),
  ];
});
console.log(table([['Millions of characters a second', ...kinds], ...rates, ...ratios]));
