import {
  element,
  FAINT_INK,
  GRID,
  heading,
  MARGIN,
  rounded,
  seriesColor,
  text,
  textWidth,
  WIDTH,
  type Chart,
} from './svg.js';

export interface Axis {
  label: string;
  /** On a log scale, values must be above 0. Others are drawn at the low end. */
  log?: boolean;
  /** The least that the axis covers. It grows to fit the points. */
  range?: [number, number];
  format?: (tick: number) => string;
}

export interface LineChartOptions {
  title: string;
  subtitle?: string;
  x: Axis;
  y: Axis;
  series: { name: string; points: [x: number, y: number][] }[];
}

const PLOT_HEIGHT = 220;
/** A series with more points than this is a bare line. */
const MOST_MARKERS = 24;
const MOST_INTERVALS = 8;

export function lineChart({ title, subtitle, x, y, series }: LineChartOptions): Chart {
  const head = heading(
    title,
    subtitle,
    series.map(({ name }) => name),
  );
  const [across, up] = [x, y].map((axis, i) =>
    scaleOf(
      axis,
      series.flatMap(({ points }) => points.map((point) => point[i])),
    ),
  );
  const left = MARGIN + 26 + Math.max(...up.ticks.map(({ label }) => textWidth(label)));
  const right = WIDTH - MARGIN - 16;
  const bottom = head.height + PLOT_HEIGHT;
  const xOf = (value: number): number => rounded(left + across.share(value) * (right - left));
  const yOf = (value: number): number => rounded(bottom - up.share(value) * PLOT_HEIGHT);
  const centered = { 'text-anchor': 'middle', fill: FAINT_INK };

  const axes = [
    ...across.ticks.flatMap(({ value, label }) => [
      element('path', { d: `M${xOf(value)} ${head.height}V${bottom}`, stroke: GRID }),
      text(xOf(value), bottom + 17, label, centered),
    ]),
    ...up.ticks.flatMap(({ value, label }) => [
      element('path', { d: `M${rounded(left)} ${yOf(value)}H${right}`, stroke: GRID }),
      text(left - 7, yOf(value) + 4, label, { 'text-anchor': 'end', fill: FAINT_INK }),
    ]),
    text((left + right) / 2, bottom + 37, x.label, centered),
    text(PLOT_HEIGHT / 2 - bottom, MARGIN + 10, y.label, { ...centered, transform: 'rotate(-90)' }),
  ];
  const lines = series.flatMap(({ points }, i) => {
    const placed = points.map((point) => [xOf(point[0]), yOf(point[1])]);
    const color = seriesColor(i);
    return [
      element('polyline', { points: placed.join(' '), fill: 'none', stroke: color, 'stroke-width': 2 }),
      ...(placed.length > MOST_MARKERS ? [] : placed).map(([cx, cy]) =>
        element('circle', { cx, cy, r: 3, fill: color }),
      ),
    ];
  });
  return { title, height: bottom + 52, elements: [...head.elements, ...axes, ...lines] };
}

interface Scale {
  ticks: { value: number; label: string }[];
  /** How far along the axis a value lies, from 0 to 1. */
  share(value: number): number;
}

/** Runs from one round number to another: multiples of 1, 2 or 5 or, on a log scale, powers of ten. */
function scaleOf({ log, range, format = plainNumber }: Axis, values: number[]): Scale {
  const position = (value: number): number => (log ? Math.log10(value) : value);
  const positions = [...values, ...(range ?? [])].map(position).filter(Number.isFinite);
  positions.sort((a, b) => a - b);
  const least = positions.at(0) ?? 0;
  const most = positions.at(-1) ?? least;
  const rough = (most - least || 1) / MOST_INTERVALS;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = log ? Math.ceil(rough) : power * [1, 2, 5, 10].find((factor) => factor * power >= rough)!;
  const first = Math.floor(least / step + 1e-9);
  const intervals = Math.max(1, Math.ceil(most / step - 1e-9) - first);
  return {
    ticks: Array.from({ length: intervals + 1 }, (_, i) => {
      const value = Number((log ? 10 ** ((first + i) * step) : (first + i) * step).toPrecision(12));
      return { value, label: format(value) };
    }),
    share: (value) => (log && value <= 0 ? 0 : (position(value) / step - first) / intervals),
  };
}

function plainNumber(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 12 });
}

/** For an axis of shares. */
export function percentTick(share: number): string {
  return `${plainNumber(100 * share)}%`;
}
