"""oracle.py [FOLDER]: runs mlable's layers and metrics on random values, and prints both as JSON.

With FOLDER, which holds a later mlable, it runs only what 0.7.7 lacks.
"""

import json
import sys

sys.path[:0] = sys.argv[1:]

import keras
import numpy as np
import tensorflow as tf
from mlable import metrics
from mlable.layers import embedding, reshaping, transformer

random = np.random.default_rng(1)
results = {"layers": [], "metrics": []}


def normal(*shape):
    return random.normal(0, 0.7, shape).astype("float32")


def record(layer, args, inputs, outputs, **options):
    name = type(layer).__name__
    case = {"args": args, "weights": layer.get_weights(), "inputs": inputs, "outputs": outputs}
    results["layers"].append({"name": name, "options": options, **case})


def build(Layer, args, *inputs):
    names = {name: "".join(f"_{c.lower()}" if c.isupper() else c for c in name) for name in args}
    layer = Layer(**{names[name]: value for name, value in args.items()})
    layer(*map(tf.constant, inputs))
    layer.set_weights([normal(*weight.shape) for weight in layer.get_weights()])
    return layer


def simple(Layer, args, x, **options):
    layer = build(Layer, args, x)
    record(layer, args, [x], [layer(tf.constant(x), **options)], **options)


def attention():
    Attention = transformer.CachedMultiHeadAttention
    x, value, key = normal(2, 4, 6), normal(2, 5, 3), normal(2, 5, 7)
    args = {"numHeads": 2, "keyDim": 3}
    layer = build(Attention, args, x, x)
    record(layer, args, [x], [layer(x, x)[0]])

    # mlable attends to the whole cache, so it needs a mask to hide the part that is not filled.
    cache = tf.zeros((2, 2, 4, 2, 3))
    for step in range(4):
        row, mask = x[:, step : step + 1], np.tile(np.arange(4) <= step, (2, 1, 1))
        output, updated = layer(row, row, cache=cache, step=step, attention_mask=mask, use_causal_mask=False)
        record(layer, args, [row], [output, updated], cache=cache, step=step)
        cache = updated

    args = {"numHeads": 2, "keyDim": 3, "valueDim": 4, "useBias": False, "outputShape": [2, 5]}
    layer = build(Attention, args, x, value, key)
    mask = random.random((2, 4, 5)) < 0.7
    mask[:, :, 0] = True
    # Under this Keras, mlable returns no scores. They come from its base class.
    base = build(keras.layers.MultiHeadAttention, args, x, value, key)
    base.set_weights(layer.get_weights())
    for causal in True, False:
        call = {"attention_mask": mask, "use_causal_mask": causal}
        outputs = [layer(x, value, key, **call)[0], base(x, value, key, return_attention_scores=True, **call)[1]]
        record(layer, {**args, "causal": causal, "returnScores": True}, [x, value, key, mask], outputs)


def metric(Metric, args, expected, predicted, **ours):
    for group in 1, 4, 16:
        scored = Metric(group=group, **args)
        scored.update_state(expected, predicted)
        case = {"expected": expected.ravel(), "predicted": predicted.ravel(), "result": scored.result()}
        results["metrics"].append({"name": Metric.__name__, "args": {"group": group, **args, **ours}, **case})


if sys.argv[1:]:
    simple(embedding.TokunEmbedding, {"inputDim": 256, "outputDim": 3}, random.integers(0, 256, (2, 3, 4)))
    values = random.integers(0, 256, (4, 64))
    shifted = values + random.choice([0, 0.4, 0.5, -0.5], values.shape, p=[0.7, 0.2, 0.05, 0.05])
    metric(metrics.RawGroupAccuracy, {"factor": 256}, np.float32(values / 256), np.float32(shifted / 256))
else:
    x = normal(2, 4, 6, 8)
    simple(reshaping.Divide, {"inputAxis": 2, "outputAxis": -1, "factor": 3}, x)
    simple(reshaping.Divide, {"inputAxis": -2, "outputAxis": -1, "factor": 4, "insert": True}, x)
    simple(reshaping.Divide, {"inputAxis": 2, "outputAxis": 1, "factor": 2, "insert": True}, x)
    simple(reshaping.Merge, {}, x)
    simple(reshaping.Merge, {"leftAxis": 1, "rightAxis": -1, "left": False}, x)
    simple(embedding.RotaryPositionalEmbedding, {}, x)
    simple(embedding.RotaryPositionalEmbedding, {"maxWavelength": 100, "scalingFactor": 2}, x, offset=5)
    simple(transformer.FeedForwardGate, {"inputDim": 8, "hiddenDim": 5}, x)
    attention()
    one_hot = np.eye(8, dtype="float32")[random.integers(0, 8, (4, 64))]
    metric(metrics.CategoricalGroupAccuracy, {}, one_hot, one_hot + 0.4 * normal(4, 64, 8), depth=8)
    bits = np.float32(random.integers(0, 2, (4, 64, 8)))
    for threshold in 0.5, 0.625:
        noisy = np.round(8 * bits + 2 * normal(4, 64, 8)) / 8  # so that some equal the threshold
        metric(metrics.BinaryGroupAccuracy, {"threshold": threshold}, bits, noisy)

print(json.dumps(results, default=lambda values: np.asarray(values, "float64").tolist()))
