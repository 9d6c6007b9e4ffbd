import { table } from '../../cli/io.js';
import { percentile, whole } from '../report.js';
import type { Player } from './player.js';
import { SIZES, type Operation } from './turn.js';

export const CASES: [Operation, number][] = [
  ...SIZES.map((tokens): [Operation, number] => ['encode', tokens]),
  ...SIZES.map((tokens): [Operation, number] => ['decode', tokens]),
  ['both', 1],
];

/** Each measure's value in each round. */
export class Results {
  private readonly rounds = new Map<string, number[]>();

  add(key: (string | number)[], value: number | undefined): void {
    if (value !== undefined) this.rounds.set(key.join(), [...(this.rounds.get(key.join()) ?? []), value]);
  }

  median(...key: (string | number)[]): number {
    return percentile(this.rounds.get(key.join()) ?? [NaN], 0.5);
  }

  /** The median, and half the range as a share of it. */
  describe(key: (string | number)[], show: (value: number) => string = whole): string {
    const values = this.rounds.get(key.join());
    if (!values) return '';
    const median = this.median(...key);
    return `${show(median)} ±${whole((50 * (Math.max(...values) - Math.min(...values))) / median)}%`;
  }

  table(players: Player[]): string {
    const heads = CASES.map(([operation, tokens]) =>
      operation === 'both' ? 'both, µs' : `${operation} ${whole(tokens)}`,
    );
    const rows = players.map(({ name, threads }) => [
      ...[name, String(threads)],
      ...CASES.map((each) =>
        this.describe([name, threads, ...each], each[0] === 'both' ? (rate) => whole(1e6 / rate) : whole),
      ),
    ]);
    return table([['16 characters, a second', 'threads', ...heads], ...rows]);
  }
}

export function times(ratio: number): string {
  if (Number.isNaN(ratio)) return '';
  return `${ratio.toFixed(ratio < 10 ? 2 : 0)}x`;
}
