"""Runs the Keras original (PyPI tokun 0.11.2) with the tensors of a weights file, and prints JSON.

keras_original.py speed WEIGHTS < bytes    tokens a second, at its best batch size
keras_original.py run WEIGHTS < bytes      raw embeddings, and the bytes that they decode to
"""

import json
import statistics
import sys
import time

import numpy as np
import tensorflow as tf
from tokun.model import AutoEncoder

BATCH_SIZES = [32, 64, 128, 256, 512, 1024, 2048]


def load_model(path):
    with open(path, "rb") as file:
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        data = file.read()
    config = json.loads(header.pop("__metadata__")["config"])
    model = AutoEncoder(
        token_dim=config["groups"],
        input_dim=256,
        output_dim=256,
        embedding_dim=256,
        output="categorical",
    )
    width = int(np.prod(config["groups"]))
    model(np.zeros((1, width), "int32"))
    # Both list their tensors in the order that data flows through them.
    model.set_weights(
        [
            np.frombuffer(data[slice(*entry["data_offsets"])], "<f4").reshape(entry["shape"])
            for name, entry in header.items()
            if not name.startswith("output.")
        ]
    )
    return *model.layers, width


def rate(function, batch, seconds):
    function(batch).numpy()  # traces the graph
    calls, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds:
        function(batch).numpy()
        calls += 1
    return calls * len(batch) / elapsed


def best_rate(function, rows):
    size = max(BATCH_SIZES, key=lambda size: rate(function, rows[:size], 0.7))
    rates = [rate(function, rows[:size], 1) for _ in range(5)]
    return {"batch": size, "rate": statistics.median(rates)}


def main(mode, path):
    encoder, decoder, width = load_model(path)
    tokens = tf.constant(np.frombuffer(sys.stdin.buffer.read(), "u1").reshape(-1, width), "int32")
    encode = tf.function(encoder)
    decode = tf.function(lambda embeddings: tf.argmax(decoder(embeddings), axis=-1))
    embeddings = encode(tokens)
    if mode == "speed":
        return {"encode": best_rate(encode, tokens), "decode": best_rate(decode, embeddings)}
    return {
        "embeddings": embeddings.numpy().ravel().tolist(),
        "bytes": decode(embeddings).numpy().ravel().tolist(),
    }


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
