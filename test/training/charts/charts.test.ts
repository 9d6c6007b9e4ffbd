import { expect, test } from 'vitest';
import { barChart } from '../../../training/charts/bar-chart.js';
import { lineChart } from '../../../training/charts/line-chart.js';
import { svgPage, WIDTH } from '../../../training/charts/svg.js';

const line = (points, y = {}) =>
  svgPage(
    lineChart({ title: 'T', x: { label: 'X' }, y: { label: 'Y', ...y }, series: [{ name: 'a', points }] }),
  );
const all = (svg, pattern) => Array.from(svg.matchAll(pattern), (match) => match[1]);
const heights = (svg) => all(svg, /cy="([^"]*)"/g).map(Number);
const ticks = (svg) => all(svg, /"end"[^>]*>([^<]*)/g);
const numbered = (...values) => values.map((value, i) => [i, value]);

test('a linear axis runs between round numbers, upwards', () => {
  const svg = line(numbered(0.1, 0.2, 0.65));
  expect(ticks(svg)).toEqual(['0.1', '0.2', '0.3', '0.4', '0.5', '0.6', '0.7']);
  const [a, b, c] = heights(svg);
  expect((b - c) / (a - b)).toBeCloseTo(4.5, 1);
  expect(a).toBeGreaterThan(b);
});

test('a log axis spaces powers of ten evenly, and puts 0 at its foot', () => {
  const svg = line(numbered(10, 1, 0.1, 0), { log: true });
  expect(ticks(svg)).toEqual(['0.1', '1', '10']);
  const [a, b, c, zero] = heights(svg);
  expect([b - a, zero]).toEqual([c - b, c]);
});

test.each([[[]], [[0]], [[5, 5]]])('the values %j still give finite coordinates', (values) => {
  for (const log of [false, true]) expect(line(numbered(...values), { log })).not.toMatch(/NaN|Infinity/);
});

test('bars are in proportion, fit the page, and carry their values', () => {
  const groups = [
    { label: 'one', values: [1000, 250] },
    { label: 'two', values: [undefined, 0] },
  ];
  const svg = svgPage(barChart({ title: 'T', series: ['a', 'b'], groups, format: (value) => `${value} ms` }));
  const [long, short, none] = all(svg, /width="([^"]*)" height="13"/g).map(Number);
  expect([Math.round(long / short), none]).toEqual([4, 0]);
  expect(all(svg, />(\d+) ms</g)).toEqual(['1000', '250', '0']);
  expect(Math.max(...all(svg, / x="([^"]*)"/g).map(Number))).toBeLessThan(WIDTH - 50);
});

test('markup in a label stays text', () => {
  const svg = svgPage(barChart({ title: '<b>', groups: [{ label: 'R&D', values: [1] }] }));
  expect(svg).not.toMatch(/<b>|R&D/);
  expect(svg).toContain('R&#38;D');
});
