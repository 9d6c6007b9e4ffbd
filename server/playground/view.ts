// Builds the page's elements. Text only ever goes in as text nodes.

export interface Token {
  /** UTF-32-BE, padding included. */
  bytes: number[];
  embedding: number[];
}

const HEAT_COLUMNS = 32;
/** The value at which a colour is at its strongest. */
const HEAT_RANGE = 3;

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/**
 * Splits decoded text into as many characters as the original. Noise can leave two lone surrogates side by side, which a
 * string reads as one character: those are the pairs that the original did not have in that place.
 */
export function alignCharacters(text: string, original: string[]): string[] {
  const characters = Array.from(text);
  for (let i = 0; characters.length < original.length && i < characters.length; i++) {
    if (characters[i].length === 2 && original[i].length === 1) {
      characters.splice(i, 1, ...characters[i].split(''));
    }
  }
  return characters;
}

/** The decoded text, with what differs from the original marked. */
export function markedText(decoded: string[], original: string[]): DocumentFragment {
  const fragment = document.createDocumentFragment();
  let run = '';
  decoded.forEach((character, i) => {
    if (character === original[i]) return void (run += character);
    fragment.append(run, element('mark', '', element('bdi', '', visible(character))));
    run = '';
  });
  fragment.append(run);
  return fragment;
}

/** One token: its characters over their bytes, then its embedding. `original` and `decoded` are its own characters. */
export function tokenCard(
  { bytes, embedding }: Token,
  index: number,
  original: string[],
  decoded: string[],
): HTMLElement {
  const cells = Array.from({ length: bytes.length / 4 }, (_, i) => {
    const hex = bytes.slice(4 * i, 4 * i + 4).map((byte) => byte.toString(16).padStart(2, '0'));
    const { state, face, title } = describeCell(original.at(i), decoded.at(i));
    const cell = element('div', state, element('bdi', '', face), element('code', '', hex.join('\n')));
    cell.title = title;
    return cell;
  });
  const title = element(
    'p',
    'note',
    `Token ${index + 1}: ${bytes.length} bytes → ${embedding.length} numbers`,
  );
  return element('li', '', title, element('div', 'characters', ...cells), heatMap(embedding, index));
}

function describeCell(original?: string, decoded?: string): { state: string; face: string; title: string } {
  if (original === undefined) return { state: 'padding', face: '·', title: 'padding' };
  const face = visible(original);
  if (decoded === original) return { state: '', face, title: codePoint(original) };
  return { state: 'wrong', face, title: `${codePoint(original)}, decoded as ${codePoint(decoded)}` };
}

function heatMap(embedding: number[], index: number): HTMLCanvasElement {
  const canvas = element('canvas', '');
  canvas.width = HEAT_COLUMNS;
  canvas.height = embedding.length / HEAT_COLUMNS;
  canvas.setAttribute('role', 'img');
  canvas.setAttribute('aria-label', `Heat map of the embedding of token ${index + 1}`);

  const style = getComputedStyle(document.documentElement);
  const [negative, positive] = ['--negative', '--positive'].map((name) => style.getPropertyValue(name));
  const context = canvas.getContext('2d')!;
  embedding.forEach((value, i) => {
    context.fillStyle = value < 0 ? negative : positive;
    context.globalAlpha = Math.min(1, Math.abs(value) / HEAT_RANGE);
    context.fillRect(i % HEAT_COLUMNS, Math.floor(i / HEAT_COLUMNS), 1, 1);
  });
  return canvas;
}

/** Something to see in place of a character that has no shape of its own. */
function visible(character: string): string {
  if (character === ' ') return '␣';
  if (character < ' ') return String.fromCharCode(0x2400 + character.charCodeAt(0));
  if (/\p{M}/u.test(character)) return `◌${character}`;
  return /[\p{C}\p{Z}]/u.test(character) ? '▯' : character;
}

function codePoint(character = '\0'): string {
  return `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}`;
}
