// Decides whether a file that is one JSON object is a record, or holds a whole table of them.
import { z } from 'zod';
import { TokunError } from '../../../pipeline/errors.js';
import { joinBlocks, type ByteStream } from '../blocks.js';
import { isTurn } from './chat.js';
import { chooseFields, DEFAULT_FIELD, defaultField, findField, lookUp, quoted, startsAt } from './fields.js';
import { isSpace } from './frames.js';
import { outlineOf, type JsonMember } from './json-outline.js';
import { itemsIn, lastMark, OPEN_OBJECT, valueScanner } from './json-scan.js';
import { isRecord } from './json-values.js';

const count = z.int().min(0);

export const jsonTableSchema = z.object({
  /** A list of records under one key, or one of the two forms of pandas' `to_json`. */
  form: z.enum(['records', 'columns', 'split']),
  /** The list of rows or, for `columns`, each column that is needed. */
  members: z.array(z.object({ key: z.string(), skip: count, count, line: count })),
  /** For `split`: what each item of a row is. */
  names: z.array(z.string()).optional(),
  isWhole: z.boolean(),
});
export type JsonTable = z.output<typeof jsonTableSchema>;

/** A range of a file's UTF-8. */
export type OpenText = (skip: number, count?: number) => ByteStream;

type Form = Omit<JsonTable, 'isWhole' | 'members'> & { members: JsonMember[]; fields: string[] };

/** Under any other key, a list of strings is more likely one record's tags. */
const LIST_KEYS = /^(data|rows|records|items|texts|sentences|documents)$/i;

/** Whether a file that starts with `head` may be one object and nothing more. */
export function mayBeOneObject(head: Buffer): boolean {
  const start = head.findIndex((byte) => !isSpace(byte));
  if (head[start] !== OPEN_OBJECT) return false;
  const end = valueScanner('objects')(head, start);
  return end < 0 || end > lastMark(head);
}

/** Undefined if the file is to be read as records. With `isLines`, its name says that it has one in each line. */
export async function findJsonTable(
  file: string,
  open: OpenText,
  { fields: wanted, others }: { fields: string[]; others: string[] },
  isLines: boolean,
): Promise<{ jsonTable: JsonTable; fields: string[]; names?: string[] } | undefined> {
  const outline = await outlineOf(open(0));
  if (!outline) return undefined;
  const found =
    (await splitForm(file, outline.members, wanted, open)) ??
    columnsForm(file, outline.members, wanted, isLines) ??
    recordsForm(file, outline.members, wanted, isLines);
  if (!found) return undefined;
  const { form, names, fields } = found;
  const isNeeded = ({ key }: JsonMember): boolean =>
    [...fields, ...others].some((field) => startsAt(field, key));
  const members = form === 'columns' ? found.members.filter(isNeeded) : found.members;
  const jsonTable = jsonTableSchema.parse({ form, members, names, isWhole: outline.isWhole });
  return { jsonTable, fields, names: form === 'columns' ? found.members.map(({ key }) => key) : names };
}

/** `{"columns": ["id", "text"], "index": [0], "data": [[7, "a"]]}` */
async function splitForm(
  file: string,
  members: JsonMember[],
  wanted: string[],
  open: OpenText,
): Promise<Form | undefined> {
  const [columns, data] = ['columns', 'data'].map((key) => members.find((member) => member.key === key));
  if (columns?.kind !== 'list' || data?.kind !== 'list' || columns.count > 2 ** 20) return undefined;
  const keys = members.map(({ key }) => key);
  if (data.first?.isObject || findField(keys, wanted[0] ?? DEFAULT_FIELD) >= 0) return undefined;
  const names = Array.from(itemsIn(await joinBlocks(open(columns.skip - 1, columns.count + 1))), nameOf);
  const row = data.first?.value;
  const sample = Object.fromEntries(names.map((name, i) => [name, Array.isArray(row) ? row[i] : null]));
  return { form: 'split', members: [data], names, fields: fieldsOf(file, sample, wanted) };
}

function nameOf(json: Buffer): string {
  try {
    return String(JSON.parse(json.toString()));
  } catch {
    return '';
  }
}

/** `{"id": {"0": 7}, "text": {"0": "a"}}`, or with lists, as in `{"id": [7], "text": ["a"]}`. */
function columnsForm(
  file: string,
  members: JsonMember[],
  wanted: string[],
  isLines: boolean,
): Form | undefined {
  if (members.length === 0) return undefined;
  const { kind, first } = members[0];
  const isAligned = members.every((member) => member.kind === kind && member.first?.key === first?.key);
  const hasRows =
    kind === 'object'
      ? members.length > 1 || /^\d+$/.test(first?.key ?? '0')
      : kind === 'list' && !isLines && listsAreColumns(members, wanted);
  if (!isAligned || !hasRows) return undefined;
  const sample = Object.fromEntries(members.map(({ key, first }) => [key, first?.value ?? null]));
  // A field such as meta.text may name a member of the object itself.
  const inRecord = (field: string): boolean =>
    members.some(({ key }) => field !== key && startsAt(field, key) && typeof sample[key] !== 'object');
  if (wanted.some(inRecord)) return undefined;
  return { form: 'columns', members, fields: fieldsOf(file, sample, wanted) };
}

/** One record may have lists too, but hardly a list of ids, or nothing but lists of one length. */
function listsAreColumns(lists: JsonMember[], wanted: string[]): boolean {
  if (lists.length < 2) return false;
  const keys = lists.map(({ key }) => key);
  if (findField(keys, 'id') >= 0) return true;
  const text = lists[findField(keys, wanted[0] ?? DEFAULT_FIELD)] as JsonMember | undefined;
  return text?.first?.isObject === false && lists.every(({ first, items }) => first && items === text.items);
}

/** A field may reach into a column whose first value is null. */
function fieldsOf(file: string, sample: Record<string, unknown>, wanted: string[]): string[] {
  const hasColumn = (field: string): boolean => Object.keys(sample).some((key) => startsAt(field, key));
  return wanted.length > 0 && wanted.every(hasColumn) ? wanted : chooseFields(file, sample, wanted);
}

/** `{"version": 1, "data": [{"text": "a"}]}`. A field may start with the list's key, as `data.text` does. */
function recordsForm(
  file: string,
  members: JsonMember[],
  wanted: string[],
  isLines: boolean,
): Form | undefined {
  const lists = members.filter(({ kind }) => kind === 'list');
  const inside = ({ key }: JsonMember): string[] => wanted.map((field) => field.slice(key.length + 1));
  const named = lists.find(
    (list) =>
      list.first?.isObject &&
      wanted.length > 0 &&
      wanted.every((field) => startsAt(field, list.key)) &&
      inside(list).every(Boolean),
  );
  if (named && !isLines) return { form: 'records', members: [named], fields: inside(named) };

  const isOwn = (field: string): boolean => members.some(({ key }) => startsAt(field, key));
  const isChat = wanted.length === 0 && lists.some(({ first }) => isTurn(first?.value));
  // A file of lines may have only one, and must then be read as it would be with more.
  const isLine = isLines && isOwn('id');
  if (isChat || isLine || (wanted.length > 0 ? wanted : [DEFAULT_FIELD]).some(isOwn)) return undefined;
  const ofObjects = lists.filter(({ first }) => first?.isObject);
  const hasText = ({ first }: JsonMember): boolean => {
    const record = first!.value;
    if (!isRecord(record)) return true;
    const fields = wanted.length > 0 ? wanted : [defaultField(record)];
    return fields.some((field) => lookUp(record, field) !== undefined);
  };
  const ofStrings = isLines || wanted.length > 0 ? [] : lists.filter(({ key }) => LIST_KEYS.test(key));
  const hasAll = ({ first }: JsonMember): boolean =>
    wanted.every((field) => !isRecord(first!.value) || lookUp(first!.value, field) !== undefined);
  const withText = ofObjects.filter(hasText);
  const choices = [withText.filter(hasAll), withText, ofStrings, ofObjects];
  const [list, rival] = choices.find(({ length }) => length > 0) ?? [];
  if (!list) return undefined;
  const record = list.first?.value;
  const fallback = wanted.length > 0 ? wanted : [DEFAULT_FIELD];
  const fields = isRecord(record) ? chooseFields(file, record, wanted) : fallback;
  if (!rival) return { form: 'records', members: [list], fields };
  throw new TokunError(
    'missing_field',
    `${JSON.stringify(file)} has records under both ${quoted(list.key)} and ${quoted(rival.key)}. Choose one with a \`field\` such as ${quoted(`${list.key}.${fields[0]}`)}.`,
  );
}
