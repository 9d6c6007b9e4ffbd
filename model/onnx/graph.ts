// Builds an ONNX graph and serializes it. Field numbers are those of onnx.proto.
import { floatField, message, repeated, type Field } from './protobuf.js';

/** The first versions with a Gelu operator. */
const IR_VERSION = 9;
const OPSET = 20;

/** ONNX's numbers for element types. */
export const TYPES = { float32: 1, uint8: 2, int32: 6, int64: 7 } as const;
const ATTRIBUTE_TYPES = { float: 1, int: 2, graph: 5, ints: 7 };

/** The name of a tensor in a graph. */
export type Value = string;
/** A list of numbers is an int64 constant, as shapes and axes are. */
type Input = Value | number[];
/** A whole number is an int, any other is a float, and bytes are a nested graph. */
type Attribute = number | number[] | Uint8Array;

/** An input or an output, of shape `[tokens, width]`. */
export interface Port {
  name: string;
  type: keyof typeof TYPES;
  width: number;
}

export class Graph {
  private readonly nodes: Buffer[] = [];
  private readonly constants: Buffer[] = [];

  /** Names start with `scope`, since a nested graph may not reuse those around it. */
  constructor(private readonly scope: string) {}

  constant(values: Float32Array | Int32Array | BigInt64Array, shape = [values.length]): Value {
    const name = `${this.scope}/constant_${this.constants.length}`;
    const type = typeOf(values);
    const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
    this.constants.push(message(...repeated(1, shape), [2, TYPES[type]], [8, name], [9, bytes]));
    return name;
  }

  /** Adds an operator, and returns its output. A runtime's errors quote `name`. */
  op(
    kind: string,
    inputs: Input[],
    attributes: Record<string, Attribute> = {},
    name = `${this.scope}/${kind}_${this.nodes.length}`,
  ): Value {
    const names = inputs.map((input) =>
      typeof input === 'string' ? input : this.constant(BigInt64Array.from(input, BigInt)),
    );
    const settings = Object.entries(attributes).map(([key, value]) => attribute(key, value));
    this.nodes.push(
      message(...repeated(1, names), [2, name], [3, name], [4, kind], ...repeated(5, settings)),
    );
    return name;
  }

  /** Runs one of two graphs, which may use this one's values and must both give an output like `port`. */
  choose(condition: Value, port: Port, branches: Record<'then' | 'else', (graph: Graph) => Value>): Value {
    const [whenTrue, whenFalse] = (['then', 'else'] as const).map((side) => {
      const graph = new Graph(`${this.scope}/${side}`);
      return graph.serialize([], { ...port, name: `${graph.scope}/${port.name}` }, branches[side](graph));
    });
    return this.op('If', [condition], { then_branch: whenTrue, else_branch: whenFalse });
  }

  /** An .onnx file that takes `input` and gives `result` as `output`. */
  model(input: Port, output: Port, result: Value, metadata: Record<string, string>): Buffer {
    const entries = Object.entries(metadata).map(([key, value]) => message([1, key], [2, value]));
    return message(
      [1, IR_VERSION],
      [2, 'tokun'],
      [7, this.serialize([input], output, result)],
      [8, message([2, OPSET])],
      ...repeated(14, entries),
    );
  }

  private serialize(inputs: Port[], output: Port, result: Value): Buffer {
    this.op('Identity', [result], {}, output.name);
    return message(
      ...repeated(1, this.nodes),
      [2, this.scope],
      ...repeated(5, this.constants),
      ...repeated(11, inputs.map(valueInfo)),
      [12, valueInfo(output)],
    );
  }
}

function attribute(name: string, value: Attribute): Buffer {
  const typed = (type: keyof typeof ATTRIBUTE_TYPES, ...fields: Field[]): Buffer =>
    message([1, name], [20, ATTRIBUTE_TYPES[type]], ...fields);
  if (value instanceof Uint8Array) return typed('graph', [6, value]);
  if (Array.isArray(value)) return typed('ints', ...repeated(8, value));
  if (Number.isInteger(value)) return typed('int', [3, value]);
  return Buffer.concat([typed('float'), floatField(2, value)]);
}

function valueInfo({ name, type, width }: Port): Buffer {
  const shape = message([1, message([2, 'tokens'])], [1, message([1, width])]);
  return message([1, name], [2, message([1, message([1, TYPES[type]], [2, shape])])]);
}

function typeOf(values: ArrayBufferView): 'float32' | 'int32' | 'int64' {
  if (values instanceof Float32Array) return 'float32';
  return values instanceof Int32Array ? 'int32' : 'int64';
}
