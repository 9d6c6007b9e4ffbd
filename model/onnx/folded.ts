// A fold as ONNX operators. ONNX Runtime looks up a byte's short word and multiplies twice as fast as it sums
// whole rows of the encoder's table.
import { DIM } from '../../pipeline/embeddings.js';
import { CHARACTER_BYTES } from '../../pipeline/text.js';
import { CODES, FOLD_CHARACTERS, REACH, SLOTS, type Fold } from '../fold/fold.js';
import { bestValue, joinBytes } from './bytes.js';
import type { Graph, Port, Value } from './graph.js';

/** For each of CODES, the dims of a token's code that hold its 16 words. */
const DIMS_BY_CODE = CODES.map((_, code) =>
  SLOTS.filter((slot) => slot.code === code).flatMap(({ dims: [start, end] }) =>
    Array.from({ length: end - start }, (_, i) => start + i),
  ),
);

/** int32 `[tokens, 64]` to `[tokens, 256]`. */
export function encodeFolded(graph: Graph, { words, encoder }: Fold, bytes: Value): Value {
  const kernel = graph.constant(encoder.kernel, [DIM, DIM]);
  return CODES.reduce((sum, { byte, values, dims }, code) => {
    const column = graph.op('Slice', [
      bytes,
      [byte],
      [FOLD_CHARACTERS * CHARACTER_BYTES],
      [1],
      [CHARACTER_BYTES],
    ]); // [tokens, 16]
    const found = graph.op('Gather', [graph.constant(words[code], [values, dims]), column]);
    const part = graph.op('Reshape', [found, [-1, FOLD_CHARACTERS * dims]]);
    return graph.op('Gemm', [part, graph.op('Gather', [kernel, DIMS_BY_CODE[code]]), sum]);
  }, graph.constant(encoder.bias));
}

/** `[tokens, 256]` to `bytes`. If any vector is beyond the fold's reach, `wholeNetwork` decodes them all. */
export function decodeFolded(
  graph: Graph,
  { words, decoder }: Fold,
  embeddings: Value,
  bytes: Port,
  wholeNetwork: (graph: Graph) => Value,
): Value {
  const kernel = graph.constant(decoder.kernel, [DIM, DIM]);
  const bias = graph.constant(decoder.bias);
  const parts = DIMS_BY_CODE.map((dims) =>
    graph.op('Gemm', [
      embeddings,
      graph.op('Gather', [kernel, dims], { axis: 1 }),
      graph.op('Gather', [bias, dims]),
    ]),
  );
  const sizes = graph.op('Abs', [graph.op('Concat', parts, { axis: 1 })]);
  const peak = graph.op('ReduceMax', [sizes], { keepdims: 0 });

  const nearestWords = (branch: Graph): Value => {
    const columns = CODES.map(({ values, dims }, code) => {
      const rows = branch.op('Reshape', [parts[code], [-1, dims]]); // [tokens * 16, dims]
      const scores = branch.op('Gemm', [rows, branch.constant(words[code], [values, dims])], { transB: 1 });
      return bestValue(branch, scores, values);
    });
    return joinBytes(branch, columns, bytes.width);
  };
  const withinReach = graph.op('LessOrEqual', [peak, graph.constant(Float32Array.of(REACH), [])]);
  return graph.choose(withinReach, bytes, { then: nearestWords, else: wholeNetwork });
}
