import type { CheckResult, Figures, Verdict } from '../training/evaluation/checks.js';
import type { Measurement } from '../training/history.js';
import type { Similarity } from '../training/evaluation/similarity.js';
import { table } from './io.js';
import type { Proof } from '../model/fold/proof.js';

/** Rounds down, so that only a perfect score reads 100%. */
export const percent = (share: number): string => `${(Math.floor(share * 1e6 + 1e-7) / 1e4).toFixed(4)}%`;

function outcome({ required, passed }: CheckResult): string {
  if (required === undefined) return '';
  return `${passed ? 'pass' : 'FAIL'} (${required === 1 ? '0 wrong' : `at least ${required * 100}%`})`;
}

const FIGURES = ['characters', 'wrong', 'byte', 'character', 'token'];

function figures({ characters, wrong, accuracy }: Figures): string[] {
  return [
    ...[characters, wrong].map((count) => count.toLocaleString('en')),
    ...[accuracy.byte, accuracy.character, accuracy.token].map(percent),
  ];
}

export function checksTable(checks: CheckResult[]): string {
  return table([
    ['text', 'dtype', 'noise', ...FIGURES, 'check'],
    ...checks.map((check) => [
      check.name,
      check.dtype,
      String(check.noise),
      ...figures(check),
      outcome(check),
    ]),
  ]);
}

/** A row for each file: its figures in float32, then its share of characters right at each level of noise. */
export function filesTable(checks: CheckResult[]): string {
  const [exact, ...noisy] = checks.filter(({ dtype }) => dtype === 'float32');
  return table([
    ['file', ...FIGURES, ...noisy.map(({ noise }) => `noise ${noise}`)],
    ...exact.files!.map((file, i) => [
      file.name,
      ...figures(file),
      ...noisy.map(({ files }) => percent(files![i].accuracy.character)),
    ]),
  ]);
}

export function similarityTable({ shared, shifted }: Similarity): string {
  const signed = (cosine: number): string => (Math.round(cosine * 1000) / 1000).toFixed(3).padStart(6);
  return table([
    ['n', 'cosine with n characters shared', 'cosine when shifted by n'],
    ...shared.map((cosine, n) => [String(n), signed(cosine), signed(shifted[n])]),
  ]);
}

export function conclusion(model: string, { lossless }: Verdict): string {
  return `${model} ${lossless ? 'passed' : 'did not pass'} every check.\n`;
}

/** Each dtype's margin, if the proof got that far, and what is proved or why nothing is. */
export function proofReport(model: string, proof: Proof): string {
  const core = proof.proved ? proof.core : undefined;
  const header = ['dtype', 'rounding', 'margin', ...(core ? ['margin of tokun/core'] : [])];
  const rows = proof.margins.map(({ dtype, rounding, margin }, i) => {
    const figures = [rounding, margin, ...(core ? [core[i].margin] : [])];
    return [dtype, ...figures.map((figure) => figure.toFixed(4))];
  });
  const margins = rows.length > 0 ? `${table([header, ...rows])}\n` : '';
  return proof.proved
    ? `${margins}${model} is proved lossless: all 1,114,112^16 tokens come back, in every dtype.\n`
    : `${margins}${model} is not proved, because ${proof.reason}.\n`;
}

export function validationText({ step, validationLoss, accuracy }: Measurement): string {
  const [byte, character, token] = [accuracy.byte, accuracy.character, accuracy.token].map(percent);
  const loss = validationLoss.toPrecision(3);
  return `Validation after step ${step}: loss ${loss}; ${byte} of bytes, ${character} of characters and ${token} of tokens right.\n`;
}
