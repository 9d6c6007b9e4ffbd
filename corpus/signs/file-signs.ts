// Signs, in one file's documents, that it is not being read as its makers meant.
import { z } from 'zod';
import { bytesOf } from '../../io/bytes.js';
import { SIGN_KINDS } from '../options.js';
import { Problem, type Content } from '../read/document.js';
import { isTurn, messagesIn, READ_KEYS } from '../read/formats/chat.js';
import { BESIDE_CHATS, findField, lookUp, quoted, startsAt } from '../read/formats/fields.js';
import { isRecord } from '../read/formats/json-values.js';
import type { Selection } from '../read/formats/record.js';
import type { ReadRules } from '../read/input.js';

/** `message` completes a sentence whose subject is the file. It holds none of the file's text. */
const fileSignSchema = z.object({ kind: z.enum(SIGN_KINDS), message: z.string() });
export type FileSign = z.output<typeof fileSignSchema>;

export const findingsSchema = z.object({
  signs: z.array(fileSignSchema),
  /** The fields that options name and that no record had. Undefined if no record was read. */
  absent: z.array(z.string()).optional(),
  /** The first of its fields. */
  names: z.array(z.string()),
});
export type Findings = z.output<typeof findingsSchema>;

const PYTHON_REPR = /^\s*(\[\s*([[{(]\s*)?'.*\]|\{'[^'\n]*':.*\}|array\(\[.*\)|b'.*')\s*$/s;
const HEADERS =
  /^(WARC\/\d|HTTP\/\d\S* \d{3}|(WARC|Content|Message|MIME)-[\w-]+: |([A-Z][\w-]*: .*\r?\n){2,}[A-Z]\w*-[\w-]+: )/;

/** What a text may be instead of prose, and the share of a file's texts at which that is a sign. */
const SHAPES: { what: string; share: number; test: (text: string) => boolean }[] = [
  { what: 'JSON', share: 0.2, test: (text) => /^\s*(\{\s*"|\[\s*["[{])/.test(text) && isJson(text) },
  // A line of dialogue is in quotes, too.
  { what: 'JSON strings', share: 1, test: (text) => text.startsWith('"') && isJson(text) },
  { what: "Python's repr of a value", share: 0.2, test: (text) => PYTHON_REPR.test(text) },
  { what: 'headers', share: 0.2, test: (text) => HEADERS.test(text.slice(0, 4096)) },
];

const WORDS = /\p{L}[,.:;!?]?\s+\p{L}|[\p{sc=Han}\p{sc=Hiragana}\p{sc=Thai}]{4}/u;
const LABEL = /(^|_)(id|name|type|model|source|author|lang(uage)?|time(stamp)?|date|at|country|state)$/i;
const MAX_KEYS = 5;

/** Gathers the signs in documents that come with their records. */
export class TextSigns {
  private texts = 0;
  private readonly counts = SHAPES.map(() => 0);
  private readonly unread = new Set<string>();

  constructor(private readonly selection: Selection) {}

  add({ text, record }: Content): void {
    if (typeof text !== 'string' || text === '') return;
    this.texts++;
    for (const [i, { test }] of SHAPES.entries()) if (test(text)) this.counts[i]++;
    if (record && text.includes('\x02')) this.addUnread(record, text);
  }

  found(): FileSign[] {
    const signs: FileSign[] = [];
    const shape = SHAPES.find(({ share }, i) => this.counts[i] > 0 && this.counts[i] >= share * this.texts);
    if (shape && !this.selection.literalStrings) {
      const advice =
        'Name the part that is text with `field` or `format`, or give `literalStrings` to embed them so';
      signs.push({ kind: 'structured', message: `has texts that look like ${shape.what}. ${advice}` });
    }
    if (this.unread.size > 0) {
      const keys = [...this.unread].slice(0, MAX_KEYS).map(quoted).join(', ');
      const advice = 'Add them with `field`, store them with `keep`, or give `accept` unread';
      signs.push({
        kind: 'unread',
        message: `has chats with words in ${keys}, which are not read. ${advice}`,
      });
    }
    return signs;
  }

  private addUnread(record: Record<string, unknown>, text: string): void {
    const { fields, idField = 'id', keep = [] } = this.selection;
    const check = (field: string, value: unknown): void => {
      const isUsed = [...fields, idField].some((used) => startsAt(used, field));
      if (isUsed || keep.some((kept) => startsAt(field, kept))) return;
      if (stringsIn(value).some((words) => WORDS.test(words) && !text.includes(words))) {
        this.unread.add(field);
      }
    };
    const messages = fields.flatMap((field) =>
      messagesOf(lookUp(record, field)).map((message) => ({ field, message })),
    );
    if (messages.length === 0) return;
    for (const [key, value] of Object.entries(record)) {
      if (findField(BESIDE_CHATS, key) >= 0) check(key, value);
    }
    for (const { field, message } of messages) {
      const keys = Object.keys(message).filter((key) => !READ_KEYS.includes(key) && !LABEL.test(key));
      for (const key of keys) check(`${field}.${key}`, message[key]);
    }
  }
}

function messagesOf(value: unknown): Record<string, unknown>[] {
  if (Array.isArray(value)) return isTurn(value[0]) ? value.filter(isRecord) : [];
  try {
    return messagesIn(stringsIn(value).at(0) ?? '')?.filter(isRecord) ?? [];
  } catch (error) {
    if (error instanceof Problem) return [];
    throw error;
  }
}

function stringsIn(value: unknown, depth = 0): string[] {
  if (typeof value === 'string') return [value];
  if (value instanceof Uint8Array) return [bytesOf(value).toString()];
  if (typeof value !== 'object' || value === null || depth > 8) return [];
  return Object.values(value).flatMap((part) => stringsIn(part, depth + 1));
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Lines that are no text, and how often one must come to be taken for a marker. */
const MARKERS: { shape: RegExp; times: number; inMarkup?: boolean }[] = [
  { shape: /^<\|[\w -]+\|>$/, times: 1, inMarkup: true },
  {
    shape: /^(<\/?[\w -]+\/?>|\[[A-Z_ ]+\]|[A-Z]+(_[A-Z]+)+|([-=#*_@%~<])\3* ?[A-Z][A-Z_ ]+[-=#*_@%~>]+)$/,
    times: 2,
  },
  { shape: /^[-=#*_@%~+$|\f]+$/, times: 3 },
];
const MARKUP = /^(md|markdown|rst|x?html?|xml|ya?ml)$/;
const MAX_MARKER_LENGTH = 100;

/** For the start of a plain text. Only a line's number is given, since the line is the user's text. */
export function markerSigns(head: Buffer, extension: string, { delimiterLine }: ReadRules): FileSign[] {
  const lines = head.toString('utf8', 0, 2 ** 18).split(/\r\n?|\n/);
  const places = new Map<string, number[]>();
  for (const [i, line] of lines.entries()) {
    if (line.length > MAX_MARKER_LENGTH) continue;
    const bare = line.replace(/[ \t]+$/, '');
    const isUnderline = /^[-=~]+$/.test(bare) && bare.length === lines[i - 1]?.length;
    if (isUnderline || bare === delimiterLine) continue;
    const marker = MARKERS.find(
      ({ shape, inMarkup }) => (inMarkup || !MARKUP.test(extension)) && shape.test(bare),
    );
    if (!marker) continue;
    if (!places.has(bare)) places.set(bare, []);
    const found = places.get(bare)!;
    if (found.push(i + 1) < Math.max(marker.times, marker.inMarkup ? 0 : lines.length / 500)) continue;
    const advice = 'Give that line as `delimiterLine`, or give `accept` marker';
    return [
      { kind: 'marker', message: `line ${found[0]} recurs like a marker between documents. ${advice}` },
    ];
  }
  return [];
}
