import type { CheckResult, Verdict } from '../model/training/checks.js';
import type { Measurement } from '../model/training/history.js';
import { table } from './io.js';

/** Rounds down, so that only a perfect score reads 100%. */
export const percent = (share: number): string => `${(Math.floor(share * 1e6 + 1e-7) / 1e4).toFixed(4)}%`;

function outcome({ required, passed }: CheckResult): string {
  if (required === undefined) return '';
  return `${passed ? 'pass' : 'FAIL'} (${required === 1 ? '0 wrong' : `at least ${required * 100}%`})`;
}

export function checksTable(checks: CheckResult[]): string {
  return table([
    ['text', 'dtype', 'noise', 'characters', 'wrong', 'byte', 'character', 'token', 'check'],
    ...checks.map((check) => [
      check.name,
      check.dtype,
      String(check.noise),
      check.characters.toLocaleString('en'),
      check.wrong.toLocaleString('en'),
      ...[check.accuracy.byte, check.accuracy.character, check.accuracy.token].map(percent),
      outcome(check),
    ]),
  ]);
}

export function verdictText(model: string, { lossless, checks }: Verdict): string {
  const conclusion = lossless
    ? 'passed every check: it is lossless on all of Unicode'
    : 'did not pass every check';
  return `${checksTable(checks)}\n${model} ${conclusion}.\n`;
}

export function validationText({ step, validationLoss, accuracy }: Measurement): string {
  const [byte, character, token] = [accuracy.byte, accuracy.character, accuracy.token].map(percent);
  const loss = validationLoss.toPrecision(3);
  return `Validation after step ${step}: loss ${loss}; ${byte} of bytes, ${character} of characters and ${token} of tokens right.\n`;
}
