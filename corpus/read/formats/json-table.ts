// Reads a table that is one JSON object. pandas' rows are put together as records, and then read like any other.
import { Problem, type Content } from '../document.js';
import { startsAt } from './fields.js';
import { readFrames, type Frame, type Syntax } from './frames.js';
import type { JsonTable, OpenText } from './json-forms.js';
import {
  CLOSE_LIST,
  CLOSE_OBJECT,
  itemsIn,
  lastMark,
  OPEN_LIST,
  OPEN_OBJECT,
  splitMember,
  valueScanner,
} from './json-scan.js';
import { jsonSyntax, parseRecord } from './json.js';
import { otherFields, type Selection } from './record.js';

const CUT_OFF = 'is where the JSON is cut off';
const ROWS_AT_ONCE_BYTES = 1 << 18;

type Member = JsonTable['members'][number];

/** The frames of a table's rows, and how to parse one. */
export function openJsonTable(
  table: JsonTable,
  open: OpenText,
  selection: Selection,
  maxBytes: number,
): { frames: AsyncIterable<Frame[]>; syntax: Syntax } {
  const records = jsonSyntax('array', selection);
  const framesOf = ({ skip, count, line }: Member, syntax: Omit<Syntax, 'parse'>): AsyncIterable<Frame[]> =>
    readFrames(open(skip, count), syntax, { line, maxBytes, toEnd: true });
  if (table.form === 'records') {
    return { frames: toTheEnd(framesOf(table.members[0], records), table), syntax: records };
  }

  const columns = table.members.map((member) =>
    itemsOf(framesOf(member, { scanner: () => valueScanner('array') })),
  );
  const { names } = table;
  const fields = [...selection.fields, ...otherFields(selection)];
  const needed = new Set(names?.filter((name) => fields.some((field) => startsAt(field, name))));
  const parse = (row: Buffer): Content =>
    parseRecord(names ? splitRecord(row, names, needed) : row, selection);
  const join = names
    ? (items: Buffer[]) => items[0]
    : (items: Buffer[]) => columnsRecord(items, table.members);
  return { frames: toTheEnd(zip(columns, join), table), syntax: { scanner: records.scanner, parse } };
}

/** The rows may be whole in a file that is cut off after them. */
async function* toTheEnd(blocks: AsyncIterable<Frame[]>, { isWhole }: JsonTable): AsyncIterable<Frame[]> {
  let last: Frame | undefined;
  for await (const frames of blocks) {
    last = frames.at(-1) ?? last;
    yield frames;
  }
  const hasSaid =
    last && ('problem' in last || (last.last && last.bytes[lastMark(last.bytes)] !== CLOSE_LIST));
  if (!isWhole && !hasSaid) yield [{ offset: 0, line: last?.line ?? 1, problem: CUT_OFF }];
}

/** Each item of a list or an object, without the comma or the bracket after it. */
async function* itemsOf(blocks: AsyncIterable<Frame[]>): AsyncGenerator<Buffer | Problem, undefined> {
  for await (const frames of blocks) {
    for (const frame of frames) {
      if ('problem' in frame) yield new Problem(frame.problem);
      else {
        const end = lastMark(frame.bytes);
        const isClosed = frame.bytes[end] === CLOSE_LIST || frame.bytes[end] === CLOSE_OBJECT;
        if (frame.last && !isClosed) yield new Problem(CUT_OFF);
        else if (end > 0) yield frame.bytes.subarray(0, end);
      }
    }
  }
}

/** A frame for each row, which `join` makes of an item from each column. Its line is its row. */
async function* zip(
  columns: AsyncGenerator<Buffer | Problem, undefined>[],
  join: (items: Buffer[]) => Buffer | Problem,
): AsyncIterable<Frame[]> {
  let frames: Frame[] = [];
  let size = 0;
  try {
    for (let line = 1; ; line++) {
      const items: (Buffer | Problem | undefined)[] = [];
      for (const column of columns) items.push((await column.next()).value);
      if (items.every((item) => !item)) break;
      const row = items.every((item) => Buffer.isBuffer(item))
        ? join(items)
        : (items.find((item) => item instanceof Problem) ?? new Problem('is not in every column'));
      frames.push(
        row instanceof Problem
          ? { offset: 0, line, problem: row.message }
          : { offset: 0, line, bytes: row, last: false },
      );
      if ((size += 64 + (row instanceof Problem ? 0 : row.length)) < ROWS_AT_ONCE_BYTES) continue;
      yield frames;
      frames = [];
      size = 0;
    }
    yield frames;
  } finally {
    await Promise.all(columns.map((column) => column.return(undefined)));
  }
}

/** An item of a column has its row's label in front, unless the column is a list. */
function columnsRecord(items: Buffer[], members: Member[]): Buffer | Problem {
  const cells = items.map((item) => splitMember(item) ?? { key: undefined, value: item });
  if (cells.some(({ key }) => key !== cells[0].key)) return new Problem('has another label in each column');
  return recordOf(cells.map(({ value }, i) => [members[i].key, value]));
}

function splitRecord(row: Buffer, names: string[], needed: Set<string>): Buffer {
  const items = row[0] === OPEN_LIST && row[lastMark(row)] === CLOSE_LIST ? [...itemsIn(row)] : [];
  if (items.length !== names.length) {
    throw new Problem(`is not a list of ${names.length} values, one for each column`);
  }
  const pairs = names.map((name, i): [string, Buffer] => [name, items[i]]);
  return recordOf(pairs.filter(([name]) => needed.has(name)));
}

function recordOf(pairs: [key: string, json: Buffer][]): Buffer {
  const parts = pairs.flatMap(([key, json], i) => [
    Buffer.from(`${i > 0 ? ',' : ''}${JSON.stringify(key)}:`),
    json,
  ]);
  return Buffer.concat([Buffer.of(OPEN_OBJECT), ...parts, Buffer.of(CLOSE_OBJECT)]);
}
