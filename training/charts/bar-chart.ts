import {
  element,
  FAINT_INK,
  heading,
  MARGIN,
  seriesColor,
  text,
  textWidth,
  WIDTH,
  type Chart,
} from './svg.js';

export interface BarChartOptions {
  title: string;
  subtitle?: string;
  /** What each group's bars stand for, in order. With fewer than two there is no legend. */
  series?: string[];
  /** Values are at least 0. An undefined one has no bar. */
  groups: { label: string; values: (number | undefined)[] }[];
  /** Writes the label at the end of a bar. */
  format?: (value: number) => string;
}

const BAR_PITCH = 15;
const GROUP_GAP = 9;

/** Horizontal bars from 0, in labelled groups. Each bar carries its value, so there is no axis. */
export function barChart(options: BarChartOptions): Chart {
  const { title, subtitle, series = [], groups, format = (value) => value.toLocaleString('en') } = options;
  const head = heading(title, subtitle, series);
  const all = groups.flatMap(({ values }) => values.filter((value) => value !== undefined));
  const left = MARGIN + 8 + Math.max(0, ...groups.map(({ label }) => textWidth(label)));
  const room = WIDTH - MARGIN - left - 5 - Math.max(0, ...all.map((value) => textWidth(format(value))));
  const largest = Math.max(0, ...all) || 1;

  const elements = [...head.elements];
  let y = head.height;
  for (const { label, values } of groups) {
    const bars = values.flatMap((value, i) => (value === undefined ? [] : { value, fill: seriesColor(i) }));
    const height = Math.max(1, bars.length) * BAR_PITCH;
    elements.push(text(left - 8, y + height / 2 + 3, label, { 'text-anchor': 'end' }));
    bars.forEach(({ value, fill }, i) => {
      const top = y + i * BAR_PITCH;
      const width = (room * value) / largest;
      elements.push(
        element('rect', { x: left, y: top, width, height: BAR_PITCH - 2, fill }),
        text(left + width + 5, top + 11, format(value), { fill: FAINT_INK }),
      );
    });
    y += height + GROUP_GAP;
  }
  return { title, height: y - GROUP_GAP + MARGIN, elements };
}
