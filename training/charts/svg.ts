// What the charts share: a page, its colours, text and a legend.

/** Okabe and Ito's palette, which colour-blind readers can tell apart. */
const COLORS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
const INK = '#1f2328';
export const FAINT_INK = '#59636e';
export const GRID = '#e1e4e8';
export const WIDTH = 720;
export const MARGIN = 20;

/** Markup in a box of the page's width. */
export interface Chart {
  title: string;
  height: number;
  elements: string[];
}

type Attributes = Record<string, string | number>;

export function seriesColor(index: number): string {
  return COLORS[index % COLORS.length];
}

/** `content` is markup. */
export function element(name: string, attributes: Attributes, content?: string): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === 'number' ? rounded(value) : escaped(value)}"`,
  );
  return `<${name}${pairs.join('')}${content === undefined ? '/>' : `>${content}</${name}>`}`;
}

export function text(x: number, y: number, content: string, attributes: Attributes = {}): string {
  return element('text', { x, y, ...attributes }, escaped(content));
}

/** An estimate that errs on the wide side, since the reader's font is unknown. */
export function textWidth(content: string): number {
  return 7.2 * content.length;
}

export function rounded(coordinate: number): number {
  return Math.round(coordinate * 10) / 10;
}

/** A title, a subtitle and, for several series, a legend. */
export function heading(title: string, subtitle: string | undefined, names: string[]): Chart {
  let y = MARGIN + 10;
  const elements = [text(MARGIN, y, title, { 'font-size': 15, 'font-weight': 600 })];
  if (subtitle) elements.push(text(MARGIN, (y += 19), subtitle, { fill: FAINT_INK }));
  let x = WIDTH;
  for (const [i, name] of names.length > 1 ? names.entries() : []) {
    if (x + 16 + textWidth(name) > WIDTH - MARGIN) [x, y] = [MARGIN, y + 22];
    elements.push(
      element('rect', { x, y: y - 10, width: 11, height: 11, rx: 2, fill: seriesColor(i) }),
      text(x + 16, y, name),
    );
    x += 30 + textWidth(name);
  }
  return { title, height: y + 18, elements };
}

/** An SVG file of charts, one below the other. It has its own background, so that it reads on a dark page. */
export function svgPage(...charts: Chart[]): string {
  let height = 0;
  const groups = charts.map((chart) => {
    const transform = `translate(0 ${height})`;
    height += chart.height;
    return element('g', { transform }, ['', ...chart.elements, ''].join('\n'));
  });
  const page = {
    xmlns: 'http://www.w3.org/2000/svg',
    width: WIDTH,
    height,
    viewBox: `0 0 ${WIDTH} ${height}`,
    role: 'img',
    'font-family': 'system-ui, Helvetica, Arial, sans-serif',
    'font-size': 12,
    fill: INK,
  };
  const content = [
    element('title', {}, escaped(charts.map(({ title }) => title).join('; '))),
    element('rect', { width: WIDTH, height, rx: 6, fill: '#fff' }),
    ...groups,
  ];
  return `${element('svg', page, ['', ...content, ''].join('\n'))}\n`;
}

function escaped(content: string): string {
  return content.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
