"""Times a peer on request. Each line of stdin is {operation, text, seconds}, and gets back calls a second.

    peers.py NAME THREADS WEIGHTS ONNX_FOLDER VOCABULARY

A peer offers several ways to make a call. The first request of each kind tries them all, and keeps the best.
"""

import base64
import json
import sys
import tempfile
import time

import numpy as np

BATCH_SIZES = [64, 256, 1024, 4096]


def to_bytes(text):
    return np.frombuffer(text.encode("utf-32-be"), "u1").reshape(-1, 64)


def to_text(values):
    return values.astype("u1", copy=False).tobytes().decode("utf-32-be")


def ways_of(encoders, decoders, text):
    """Each function at each batch size, from a string to an array and back."""
    tokens = len(text) // 16

    def batched(function, size):
        if size >= tokens:
            return function
        return lambda rows: np.concatenate([function(rows[at : at + size]) for at in range(0, tokens, size)])

    sizes = {min(size, tokens) for size in BATCH_SIZES}
    encodes = [lambda text, run=batched(f, size): run(to_bytes(text)) for f in encoders for size in sizes]
    decodes = [lambda rows, run=batched(f, size): to_text(run(rows)) for f in decoders for size in sizes]
    return encodes, decodes


def keras(threads, weights, *_):
    import tensorflow as tf

    tf.config.threading.set_intra_op_parallelism_threads(threads)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    from keras_original import load_model

    encoder, decoder, _ = load_model(weights)

    def graphs(function):
        compiled = [tf.function(function, jit_compile=xla) for xla in (False, True)]
        return [lambda rows, graph=graph: graph(rows).numpy() for graph in compiled]

    encoders = graphs(lambda rows: encoder(tf.cast(rows, tf.int32)))
    decoders = graphs(lambda rows: tf.argmax(decoder(rows), axis=-1))
    return lambda text: ways_of(encoders, decoders, text)


def onnx_runtime(threads, _, folder, __):
    import onnxruntime

    def sessions(half):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        session = onnxruntime.InferenceSession(f"{folder}/{half}.onnx", options)
        name = session.get_inputs()[0].name
        return [lambda rows: session.run(None, {name: rows})[0]]

    encoders, decoders = sessions("encoder"), sessions("decoder")
    return lambda text: ways_of(encoders, decoders, text)


def read_vocabulary(path):
    """The npm build's copy of o200k: lines of a mark, the first rank, and then each token in base64."""
    with open(path, encoding="utf-8") as file:
        data = json.load(file)
    ranks = {}
    for _, first, *tokens in map(str.split, data["bpe_ranks"].strip().split("\n")):
        ranks.update((base64.b64decode(token), int(first) + i) for i, token in enumerate(tokens))
    return data["pat_str"], ranks


def load_gigatoken(vocabulary):
    import gigatoken

    _, ranks = read_vocabulary(vocabulary)
    with tempfile.NamedTemporaryFile(suffix=".tiktoken") as file:
        file.writelines(b"%s %d\n" % (base64.b64encode(token), rank) for token, rank in ranks.items())
        file.flush()
        return gigatoken.Tokenizer.from_tiktoken(file.name, "o200k"), len(ranks)


def gigatoken_ids(_, __, ___, vocabulary):
    bpe, _ = load_gigatoken(vocabulary)
    return lambda _: ([bpe.encode], [])


def gigatoken_vectors(_, __, ___, vocabulary):
    """From text to the vectors that a model reads, into an array that is used again."""
    bpe, size = load_gigatoken(vocabulary)
    table = np.random.default_rng(0).random((size, 256), np.float32)

    def ways(text):
        out = np.empty((len(bpe.encode(text)), 256), np.float32)
        # In any mode but "raise", numpy writes straight to `out`.
        return [lambda text: table.take(bpe.encode(text), 0, out, "wrap")], []

    return ways


def tiktoken_native(threads, _, __, vocabulary):
    import tiktoken

    pattern, ranks = read_vocabulary(vocabulary)
    bpe = tiktoken.Encoding("o200k", pat_str=pattern, mergeable_ranks=ranks, special_tokens={})

    def shared_out(text):
        step = -(-len(text) // (2 * threads))
        return bpe.encode_ordinary_batch([text[at : at + step] for at in range(0, len(text), step)], num_threads=threads)

    return lambda _: ([bpe.encode_ordinary, bpe.encode_to_numpy] + [shared_out] * (threads > 1), [])


def call_rate(call, seconds):
    calls, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds:
        call()
        calls += 1
    return calls / elapsed


def fastest(ways, argument):
    def trial(way):
        way(argument)  # traces or compiles
        return max(call_rate(lambda: way(argument), 0.05) for _ in range(2))

    return max(ways, key=trial)


def best_calls(ways, text):
    encodes, decodes = ways(text)
    encode = fastest(encodes, text)
    if not decodes:
        return {"encode": lambda: encode(text)}
    embeddings = encode(text)
    decode = fastest(decodes, embeddings)
    assert decode(embeddings) == text, "the text did not come back"
    return {
        "encode": lambda: encode(text),
        "decode": lambda: decode(embeddings),
        "both": lambda: decode(encode(text)),
    }


PEERS = {
    "Keras": keras,
    "ONNX Runtime": onnx_runtime,
    "tiktoken (PyPI)": tiktoken_native,
    "gigatoken": gigatoken_ids,
    "gigatoken and a table": gigatoken_vectors,
}


def main(name, threads, *paths):
    ways = PEERS[name](int(threads), *paths)
    calls = {}
    for request in map(json.loads, sys.stdin.buffer):
        if request["text"] not in calls:
            calls[request["text"]] = best_calls(ways, request["text"])
        call = calls[request["text"]].get(request["operation"])
        print(json.dumps(call and call_rate(call, request["seconds"])), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
