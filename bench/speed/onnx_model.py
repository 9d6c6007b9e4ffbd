"""16x4 for ONNX Runtime, with the same two exact savings as the engines: the folded table, and only the
bytes that can vary."""

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper
from safetensors.numpy import load_file


class Graph:
    def __init__(self, tensors):
        self.tensors, self.nodes, self.constants = tensors, [], []

    def op(self, kind, *inputs, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                self.constants.append(numpy_helper.from_array(np.asarray(value), f"c{len(self.constants)}"))
            names.append(value if isinstance(value, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(kind, names, [f"n{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def dense(self, x, name, columns=slice(None)):
        kernel, bias = self.tensors[f"{name}.kernel"][:, columns], self.tensors[f"{name}.bias"][columns]
        return self.op("Add", self.op("MatMul", x, kernel), bias)

    def norm(self, x, name):
        rows = self.op("Reshape", x, [-1, 256])
        gamma, beta = self.tensors[f"{name}.gamma"], self.tensors[f"{name}.beta"]
        return self.op("LayerNormalization", rows, gamma, beta, epsilon=1e-6)

    def session(self, kind, width, outputs, threads):
        inputs = [helper.make_tensor_value_info("x", kind, ["rows", width])]
        graph = helper.make_graph(
            self.nodes, "tokun", inputs, [helper.make_empty_tensor_value_info(name) for name in outputs], self.constants
        )
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 20)], ir_version=9)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.add_session_config_entry("session.force_spinning_stop", "1")  # or idle sessions spin too
        session = onnxruntime.InferenceSession(model.SerializeToString(), options)
        return lambda x: session.run(None, {"x": x})


def encoder(tensors, threads, by_position):
    rows = tensors["encoder.embedding"]
    rows = (rows - rows.mean(1, keepdims=True)) / np.sqrt(rows.var(1, keepdims=True) + 1e-6)
    rows = rows * tensors["encoder.0.norm.gamma"] + tensors["encoder.0.norm.beta"]
    table = rows @ tensors["encoder.0.dense.kernel"].reshape(16, 256, 256)  # [position, byte, 256]
    bias = tensors["encoder.0.dense.bias"] + table[::4, 0].sum(0)  # a character's first byte is always 0
    positions = np.array([position for position in range(16) if position % 4])

    g = Graph(tensors)
    groups = g.op("Reshape", "x", [-1, 16])
    if by_position:
        x = g.op("Sum", *(g.op("Gather", table[p], g.op("Gather", groups, p, axis=1)) for p in positions))
    else:
        indices = g.op("Add", g.op("Gather", groups, positions, axis=1), (256 * positions).astype("int32"))
        x = g.op("ReduceSum", g.op("Gather", table.reshape(-1, 256), indices), [1], keepdims=0)
    x = g.norm(g.op("Gelu", g.op("Add", x, bias)), "encoder.1.norm")
    x = g.op("Gelu", g.dense(g.op("Reshape", x, [-1, 1024]), "encoder.1.dense"))
    x = g.op("Mul", g.op("Sub", x, tensors["output.mean"]), 1 / tensors["output.scale"])
    run = g.session(TensorProto.INT32, 64, [x], threads)
    return lambda values: run(values)[0]


def decoder(tensors, threads):
    g = Graph(tensors)
    x = g.op("Add", g.op("Mul", "x", tensors["output.scale"]), tensors["output.mean"])
    x = g.norm(g.op("Gelu", g.dense(x, "decoder.0.dense")), "decoder.0.norm")
    columns = np.arange(4096).reshape(4, 4, 256)  # [character, byte, feature]
    outputs = []
    for chosen, values in ((columns[:, 1], 17), (columns[:, 2:], 256)):
        features = g.norm(g.op("Gelu", g.dense(x, "decoder.1.dense", chosen.ravel())), "decoder.1.norm")
        outputs.append(g.op("ArgMax", g.dense(features, "decoder.head", slice(values)), axis=1))
    run = g.session(TensorProto.FLOAT, 256, outputs, threads)

    def decode(embeddings):
        planes, rest = run(embeddings)
        return np.concatenate([np.zeros_like(planes), planes, rest.reshape(-1, 2)], axis=1)

    return decode


def sessions(path, threads):
    tensors = load_file(path)
    return [encoder(tensors, threads, by_position) for by_position in (False, True)], [decoder(tensors, threads)]
