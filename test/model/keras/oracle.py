"""oracle.py FOLDER: saves models of the Keras original there, loads the ours-*.keras in it, and prints JSON."""

import glob
import io
import json
import os
import sys
import zipfile

import h5py
import keras
import mlable.sampling
import numpy as np
from tokun.model import AutoEncoder

TEXT = "Une unité lexicale, 一个词 \0 🙂".ljust(32)
BYTES = np.frombuffer(TEXT.encode("utf-32-be"), "u1").astype("int32")[None]
BIAS = "layers/decoder/layers/head_block/_dense/vars/1"


def run(model):
    predicted = model(BYTES)
    sample = mlable.sampling.binary if predicted.shape[-1] == 8 else mlable.sampling.categorical
    return {
        "embeddings": model.layers[0](BYTES).numpy().ravel().tolist(),
        "probabilities": predicted.numpy().ravel().tolist(),
        "bytes": sample(predicted).numpy().ravel().tolist(),
    }


def build(groups, head):
    depth = 8 if head == "binary" else 256
    model = AutoEncoder(token_dim=groups, input_dim=256, output_dim=depth, embedding_dim=256, output=head)
    model(BYTES)
    # Otherwise every gain is 1 and every bias 0, and two of them could change places unnoticed.
    model.set_weights([w + np.random.normal(0, 0.2, w.shape) * (w.ndim == 1) for w in model.get_weights()])
    return model


def save_models():
    for groups in [16, 4], [4, 16], [4, 4, 4], [4, 4], [4]:
        for head in "categorical", "binary":
            yield f"{'x'.join(map(str, groups))}-{head}", build(groups, head)
    trained = build([4], "categorical")
    trained.compile(keras.optimizers.Adam(amsgrad=True, use_ema=True), "sparse_categorical_crossentropy")
    trained.fit(BYTES, BYTES, verbose=0)
    yield "trained", trained


def save_odd_files():
    """Valid HDF5 that Keras never writes, in place of one tensor."""
    np.ones(256, "<f4").tofile("outside.bin")
    with h5py.File("outside.h5", "w") as outside:
        outside["bias"] = np.ones(256, "<f4")
    virtual = h5py.VirtualLayout((256,), "<f4")
    virtual[:] = h5py.VirtualSource(os.path.abspath("outside.h5"), "bias", (256,))
    edits = {
        "link": lambda f: f.__setitem__(BIAS, h5py.ExternalLink(os.path.abspath("outside.h5"), "bias")),
        "storage": lambda f: f.create_dataset(BIAS, (256,), "<f4", external=os.path.abspath("outside.bin")),
        "virtual": lambda f: f.create_virtual_dataset(BIAS, virtual),
        "filter": lambda f: f.create_dataset(BIAS, data=np.ones(256, "<f4"), compression="lzf"),
        "huge": lambda f: f.create_dataset(BIAS, (2**20, 2**8), "<f4"),
        "cycle": lambda f: f.__setitem__(BIAS, f["layers"]),
        "double": lambda f: f.create_dataset(BIAS, data=np.ones(256)),
    }
    source = zipfile.ZipFile("4-categorical.keras")
    for name, edit in edits.items():
        weights = io.BytesIO(source.read("model.weights.h5"))
        with h5py.File(weights, "r+") as file:
            del file[BIAS]
            edit(file)
        with zipfile.ZipFile(f"{name}.keras", "w") as archive:
            archive.writestr("config.json", source.read("config.json"))
            archive.writestr("model.weights.h5", weights.getvalue())


os.chdir(sys.argv[1])
keras.utils.set_random_seed(1)
results = {path[: -len(".keras")]: run(keras.models.load_model(path)) for path in glob.glob("ours-*.keras")}
for name, model in save_models():
    model.save(f"{name}.keras")
    results[name] = run(model)
save_odd_files()
print(json.dumps({"text": TEXT, "results": results}))
