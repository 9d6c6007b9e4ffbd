// A chat as one document, in the form that docs/corpus-inputs.md specifies.
import { joinTexts, mapText, Problem, wholeText, type ReadString, type Text } from '../document.js';
import { parseNested } from './json-record.js';
import { isRecord, toJson } from './json-values.js';

/** The keys of a message's role and content: OpenAI's, then ShareGPT's. */
const FORMS = [
  ['role', 'content'],
  ['from', 'value'],
];
/** A message that calls a tool may have no key for content at all. */
const CALLS = ['tool_calls', 'function_call'];
const REASONING = ['reasoning_content', 'reasoning', 'thinking'];
/** Where other forms of chat keep their content, which must not be lost without a word. */
const OTHER_CONTENT = ['content', 'value', 'text', 'parts', 'message'];
/** The keys of a message whose words are always read. */
export const READ_KEYS = [...FORMS.flat(), ...CALLS];

const START = '\x02';
const END = '\x03';
const ESCAPE = '\x10';
const MARKS = new RegExp(`[${START}${END}${ESCAPE}]`, 'g');

const JSON_LIST = /^\s*\[\s*(\{\s*"|"\{)/;
const PYTHON_VALUE = /^\s*(array\()?(\[\s*\{|\[|\{)\s*'/;
const AS_IT_STANDS = '`literalStrings` embeds it as it stands';

type Message = Record<string, unknown>;

/** Whether a value is a message of a chat. */
export function isTurn(value: unknown): boolean {
  return formOf(value) !== undefined;
}

function formOf(value: unknown): string[] | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const has = (key: string): boolean => Object.hasOwn(value, key);
  return FORMS.find(([role, content]) => has(role) && (has(content) || CALLS.some(has)));
}

/** The messages of a chat that was saved as a string. Throws a Problem at one that is not valid JSON. */
export function messagesIn(text: Text): unknown[] | undefined {
  const [start = ''] = typeof text === 'string' ? [text] : text;
  if (!JSON_LIST.test(start) && !PYTHON_VALUE.test(start)) return undefined;
  const whole = wholeText(text);
  const hasKey = (key: string): boolean => new RegExp(`['"]${key}\\\\?['"]\\s*:`).test(whole);
  if (!FORMS.some(([role, content]) => hasKey(role) && [content, ...CALLS].some(hasKey))) return undefined;
  if (PYTHON_VALUE.test(start)) {
    throw new Problem(
      `has a chat as Python prints it, which may be cut short: save it as JSON (${AS_IT_STANDS})`,
    );
  }
  try {
    // `datasets` may write each message as a string of JSON, too.
    const messages = (parseNested(whole) as unknown[]).map(parsedIfString);
    return isTurn(messages[0]) ? messages : undefined;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    throw new Problem(`has a chat that is not valid JSON (${AS_IT_STANDS})`);
  }
}

/** The messages of a chat that was saved as a list of strings of JSON. */
export function messagesAmong(items: Text[]): unknown[] | undefined {
  const [first] = items;
  if (typeof first !== 'string' || !first.startsWith('{') || !first.endsWith('}')) return undefined;
  return messagesIn(`[${items.map(wholeText).join()}]`);
}

function parsedIfString(value: unknown): unknown {
  return typeof value === 'string' ? parseNested(value) : value;
}

/** Writes the chats of one record. Its methods throw a Problem. */
export class ChatWriter {
  /** Without `isWhole`, only roles and the text of content are written. */
  constructor(
    private readonly readString: ReadString,
    private readonly join: string,
    private readonly isWhole: boolean,
  ) {}

  /** `prompts` are the values that stand beside the list, of which the first with text is its system prompt. */
  chat(messages: unknown[], prompts: unknown[] = []): Text {
    const form = formOf(messages[0])!;
    const turns = messages.map((message) => this.turn(isRecord(message) ? message : {}, form));
    const prompt = prompts.map((value) => this.prompt(value)).find((text) => text !== '');
    if (prompt === undefined) return joinTexts(turns);
    const system = joinTexts(['system', START, prompt, END]);
    return joinTexts(wholeText(system) === wholeText(turns[0]) ? turns : [system, ...turns]);
  }

  private prompt(value: unknown): Text {
    return Array.isArray(value) ? this.content(value) : escapeMarks(this.readString(value) ?? '');
  }

  private turn(message: Message, [roleKey, contentKey]: string[]): Text {
    const role = this.need(message[roleKey], 'a message that has no role');
    // In Parquet and Arrow, each message has the keys of all the others, as nulls.
    const hasContent = this.isWhole ? isGiven(message[contentKey]) : Object.hasOwn(message, contentKey);
    const other =
      !hasContent && OTHER_CONTENT.find((key) => message[key] && this.readString(message[key]) !== '');
    if (other) throw new Problem(`has a chat with a message that has "${other}" in place of "${contentKey}"`);
    const content = this.content(message[contentKey]);
    if (!this.isWhole) return joinTexts([role, START, content, END]);

    const thoughts = REASONING.map((key) => this.reasoning(message[key]));
    const calls = CALLS.flatMap((key) => this.calls(message[key]));
    return joinTexts([role, START, thoughts.find((text) => text !== '') ?? '', content, ...calls, END]);
  }

  /** A string, or a list of parts. */
  private content(value: unknown): Text {
    const parts = [value ?? []].flat().map((part) => this.part(part));
    return joinTexts(parts, wholeText(escapeMarks(this.join)));
  }

  private part(value: unknown): Text {
    const fields = isRecord(value) ? value : {};
    const type = this.isWhole ? this.readString(fields.type) : undefined;
    if (type === 'thinking' || type === 'redacted_thinking') return this.reasoning(fields.thinking);
    if (type === 'tool_use') return this.call(fields.name, fields.input);
    if (type === 'tool_result') return this.content(fields.content);
    return this.need(fields.text ?? value, 'content that is not text');
  }

  private reasoning(value: unknown): Text {
    const text = this.readString(value) ?? '';
    return text === '' ? '' : joinTexts([`${ESCAPE}R`, escapeMarks(text), `${ESCAPE}E`]);
  }

  /** One call or a list of them, either of which may be a string of JSON. */
  private calls(value: unknown): Text[] {
    const json = this.readString(value);
    if (json !== undefined) return json === '' ? [] : this.calls(parseNested(wholeText(json)));
    if (Array.isArray(value)) return value.flatMap((call) => this.calls(call));
    if (!isGiven(value) || !Object.values(value).some(isGiven)) return [];
    const call = value as Message;
    const { name, arguments: given } = isRecord(call.function) ? call.function : call;
    if (!isGiven(given) && ['args', 'input', 'parameters'].some((key) => isGiven(call[key]))) {
      throw new Problem('has a chat with a tool call whose arguments are not under "arguments"');
    }
    return [this.call(name, given)];
  }

  private call(name: unknown, given: unknown): Text {
    const text = isGiven(given) ? (this.readString(given) ?? toJson(given, this.readString)) : '';
    const tool = this.need(name, 'a tool call that has no name');
    return joinTexts([`${ESCAPE}T`, tool, `${ESCAPE}A`, escapeMarks(text)]);
  }

  /** A string, with its marks escaped. */
  private need(value: unknown, problem: string): Text {
    const text = this.readString(value);
    if (text === undefined) throw new Problem(`has a chat with ${problem}`);
    return escapeMarks(text);
  }
}

function isGiven(value: unknown): value is NonNullable<unknown> {
  return value !== null && value !== undefined;
}

/** The two marks and the escape itself become U+0010 and B, C or P, so that no text can pass for a turn or a call. */
function escapeMarks(text: Text): Text {
  return mapText(text, (part) =>
    part.replace(MARKS, (mark) => ESCAPE + String.fromCharCode(mark.charCodeAt(0) + 64)),
  );
}
