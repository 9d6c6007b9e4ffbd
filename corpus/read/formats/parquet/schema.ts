// Parquet stores each leaf of a nested record as a column of its own. Two levels beside each value say where in
// its row it goes: the list in which it is a new item, and how many of the fields above it are not null.
import type { SchemaElement, SchemaTree } from 'hyparquet';
import type { Row } from '../column-file.js';

/** One field on the way from a row down to a leaf. */
interface Step {
  /** Undefined for the wrappers that a list is written with. */
  name: string | undefined;
  repetition: SchemaElement['repetition_type'];
}

export interface Leaf {
  schemaPath: SchemaTree[];
  /** A decimal's has lost its annotation, so that it is decoded to the whole number that is stored. */
  element: SchemaElement;
  /** Of a decimal. */
  scale?: number;
  isJson: boolean;
  holdsText: boolean;
  steps: Step[];
  maxDefinition: number;
  maxRepetition: number;
}

/** The columns of a schema, in order. */
export function leavesOf(node: SchemaTree, above: SchemaTree[] = []): Leaf[] {
  const schemaPath = [...above, node];
  if (above.length === 0 || node.children.length > 0) {
    const children = node.children.filter(({ element }) => element.name !== '__proto__');
    return children.flatMap((child) => leavesOf(child, schemaPath));
  }
  const { type, converted_type, logical_type, scale = 0 } = node.element;
  const isDecimal = converted_type === 'DECIMAL' && scale >= 0 && scale <= 1000;
  const steps = schemaPath.slice(1).map(({ element }, i) => ({
    name: isWrapped(schemaPath[i], schemaPath[i - 1]) ? undefined : element.name,
    repetition: element.repetition_type,
  }));
  const leaf = {
    schemaPath,
    element: isDecimal
      ? { ...node.element, converted_type: undefined, logical_type: undefined }
      : node.element,
    scale: isDecimal ? scale : undefined,
    isJson: converted_type === 'JSON' || logical_type?.type === 'JSON',
    // Arrow gives the null type to a column with no values.
    holdsText: (type === 'BYTE_ARRAY' && converted_type !== 'DECIMAL') || logical_type?.type === 'NULL',
    steps,
    maxDefinition: steps.filter(({ repetition }) => repetition !== 'REQUIRED').length,
    maxRepetition: steps.filter(({ repetition }) => repetition === 'REPEATED').length,
  };
  return [leaf];
}

/** Whether the child of `parent` is a list's repeated group, or the element in that. Older lists have no element. */
function isWrapped(parent: SchemaTree, grandparent: SchemaTree | undefined): boolean {
  if (parent.children.length !== 1) return false;
  return isList(parent) || (isList(grandparent) && !/^array$|_tuple$/.test(parent.element.name));
}

function isList(node: SchemaTree | undefined): boolean {
  const isMarked = node?.element.converted_type === 'LIST' || node?.element.logical_type?.type === 'LIST';
  return isMarked && node.children.length === 1;
}

/** `indices` is where the leaf's last value went in each list, and is updated. */
export function placeValue(
  row: Row,
  { steps }: Leaf,
  { value, repetition, definition }: { value: unknown; repetition: number; definition: number },
  indices: number[],
): void {
  let holder: Record<string | number, unknown> = row;
  let key: string | number | undefined;
  let lists = 0;
  let defined = 0;
  const enter = (empty: object): typeof holder =>
    (Object.hasOwn(holder, key!) && holder[key!] ? holder[key!] : (holder[key!] = empty)) as typeof holder;
  for (const step of steps) {
    if (step.name !== undefined) {
      if (key !== undefined) holder = enter({});
      key = step.name;
    }
    if (step.repetition === 'REPEATED') {
      holder = enter([]);
      if (++defined > definition) return;
      lists++;
      key = indices[lists] = lists > repetition ? 0 : indices[lists] + Number(lists === repetition);
    } else if (step.repetition !== 'REQUIRED' && ++defined > definition) break;
  }
  holder[key!] = value;
}
