"""Reads a folder that `tokun corpus embed` made, with random access by document. Needs only NumPy.

    python read_corpus.py DIR [NUMBER] [--out FILE.npy]
"""

import argparse
import json
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np


@dataclass
class Document:
    embeddings: np.ndarray  # [tokens, 256], float32
    length: int  # in characters
    source: str
    line: int
    id: object
    kept: dict = field(default_factory=dict)  # the fields that --keep named


class Corpus:
    """A sequence of documents. Shards are memory-mapped when first used."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.manifest = json.loads((self.folder / "manifest.json").read_bytes())
        if self.manifest["format"] not in ("tokun-corpus/1", "tokun-corpus/2"):
            raise ValueError(f"{folder} has a format that this reader does not know")
        self.starts = np.cumsum([0] + [shard["documents"] for shard in self.manifest["shards"]])

    def __len__(self):
        return self.manifest["documents"]

    def __getitem__(self, number):
        number = range(len(self))[number]  # counts negative numbers from the end, or raises IndexError
        at = np.searchsorted(self.starts, number, side="right") - 1
        shard = self.manifest["shards"][at]
        entry = mapped(self.path(shard["index"]))[number - self.starts[at]]
        rows = mapped(self.path(shard["embeddings"]))[entry["row"] : entry["row"] + entry["tokens"]]
        return Document(
            embeddings=np.asarray(rows, np.float32) * np.float32(self.manifest.get("scale", 1)),
            length=int(entry["length"]),
            source=self.manifest["inputs"][entry["source"]]["name"],
            line=int(entry["line"]),
            id=self.read_id(shard["ids"], entry["id_offset"]) if "ids" in shard else None,
            kept=self.read_id(shard["kept"], entry["kept_offset"]) if "kept" in shard else {},
        )

    def path(self, file):
        return self.folder / Path(file["name"]).name

    def read_id(self, file, offset):
        with open(self.path(file), "rb") as ids:
            ids.seek(offset)
            return json.loads(ids.readline())


@lru_cache(maxsize=16)  # each map holds a file descriptor
def mapped(path):
    return np.load(path, mmap_mode="r")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Prints what a corpus holds about one document.")
    parser.add_argument("folder")
    parser.add_argument("number", type=int, nargs="?", default=0)
    parser.add_argument("--out", help="saves its embeddings, which `tokun decode` turns back into text")
    arguments = parser.parse_args()
    document = Corpus(arguments.folder)[arguments.number]
    if arguments.out:
        np.save(arguments.out, document.embeddings)
    print(json.dumps({**vars(document), "embeddings": document.embeddings.shape}))
