// A record of any format as a document: its text, its id, and the fields that are kept with it.
import { kindOf } from '../../../pipeline/arguments.js';
import {
  checkIdSize,
  joinTexts,
  MAX_ID_BYTES,
  Problem,
  type Content,
  type ReadString,
  type Text,
} from '../document.js';
import type { Edition } from '../editions.js';
import { ChatWriter, isTurn, messagesAmong, messagesIn } from './chat.js';
import { BESIDE_CHATS, findField, findId, lacks, lookUp, quoted } from './fields.js';
import { isRecord, toJson } from './json-values.js';

/** Beside a chat, these hold its system prompt. */
const SYSTEM_FIELDS = ['system', 'system_prompt'];

/** Which fields to read, and how their values become one document. */
export interface Selection {
  fields: string[];
  /** Goes between the values of several fields, and between the items of a list. */
  join: string;
  idField?: string;
  keep?: string[];
  literalStrings?: boolean;
  edition: Edition;
  /** Whether each document comes with its record, to be looked at for signs. */
  withRecords?: boolean;
}

type Fields = Record<string, unknown>;

/** Throws a Problem. */
export function contentOf(record: Fields, selection: Selection, readString: ReadString): Content {
  const idField = selection.idField ?? findId(record);
  const id = idField === undefined ? 'null' : toJson(lookUp(record, idField), readString);
  checkIdSize(id);
  return {
    text: recordText(record, selection, readString),
    id: id === 'null' ? undefined : id,
    kept: selection.keep && keptJson(record, selection.keep, readString),
    record: selection.withRecords ? record : undefined,
  };
}

function keptJson(record: Fields, keep: string[], readString: ReadString): string {
  const members = keep.map(
    (field) => `${JSON.stringify(field)}:${toJson(lookUp(record, field), readString)}`,
  );
  const json = `{${members.join()}}`;
  if (Buffer.byteLength(json) >= MAX_ID_BYTES) throw new Problem('has over 16 MiB in the fields to `keep`');
  return json;
}

/** The selected fields of a record as one text. Throws a Problem. */
export function recordText(record: Fields, selection: Selection, readString: ReadString): Text {
  const { fields, join, edition } = selection;
  if (fields.length === 1) return fieldText(record, fields[0], selection, readString);
  const hasValue = (field: string): boolean => (lookUp(record, field) ?? null) !== null;
  const present = edition.allowsSparseFields ? fields.filter(hasValue) : fields;
  if (present.length === 0) {
    throw new Problem(`has no text in any of the fields ${fields.map(quoted).join(', ')}`);
  }
  const texts = present.map((field) => fieldText(record, field, selection, readString));
  return joinTexts(texts, join);
}

function fieldText(record: Fields, field: string, selection: Selection, readString: ReadString): Text {
  const { join, edition, literalStrings } = selection;
  const opensStrings = edition.readsWholeChats && !literalStrings;
  const chatText = (messages: unknown[]): Text => {
    const prompts = systemFields(field, selection).map((name) => lookUp(record, name));
    return new ChatWriter(readString, join, edition.readsWholeChats).chat(messages, prompts);
  };

  const value = lookUp(record, field);
  if (value === undefined) throw new Problem(lacks(record, field));
  const text = readString(value);
  if (text !== undefined) {
    const messages = opensStrings && messagesIn(text);
    return messages ? chatText(messages) : text;
  }
  if (!Array.isArray(value) || !edition.readsLists) throw notText(field, kindOf(value), value);
  if (isTurn(value[0])) return chatText(value);
  const items = value.map(readString);
  if (!items.every((item) => item !== undefined)) {
    throw notText(field, `a list with ${kindOf(value[items.indexOf(undefined)])}`, value);
  }
  const messages = opensStrings && messagesAmong(items);
  return messages ? chatText(messages) : joinTexts(items, join);
}

/** What is read of a record besides its text, if it is there. */
export function otherFields(selection: Selection): string[] {
  const { fields, idField = 'id', keep = [], withRecords } = selection;
  const prompts = fields.flatMap((field) => systemFields(field, selection));
  return [idField, ...keep, ...prompts, ...(withRecords ? BESIDE_CHATS : [])];
}

/** Where the system prompt of a chat in `field` may be. One that is itself selected is not read twice. */
function systemFields(field: string, { fields, edition }: Selection): string[] {
  if (!edition.readsWholeChats) return [];
  const parent = field.slice(0, field.lastIndexOf('.') + 1);
  return SYSTEM_FIELDS.map((name) => parent + name).filter((name) => findField(fields, name) < 0);
}

function notText(field: string, kind: string, value: unknown): Problem {
  const inner: unknown = Array.isArray(value) ? value[0] : value;
  const part = isRecord(inner) && Object.keys(inner).find((name) => typeof inner[name] === 'string');
  const advice = part ? ` (\`field\` can name a part of it, such as ${quoted(`${field}.${part}`)})` : '';
  return new Problem(`has ${kind} in field ${JSON.stringify(field)}, not text${advice}`);
}
