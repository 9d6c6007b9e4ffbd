"""Reads the folders that `tokun corpus embed` writes. docs/corpus-format.md is their specification."""

import json
import os
from bisect import bisect_right
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import Dataset

from .corpus_files import BlockCache, LocalFiles, RemoteFiles
from .text import Alignment, check_alignment

_FORMATS = ("tokun-corpus/1", "tokun-corpus/2")
_CACHE_BYTES = 10 * 2**30


class Window(TypedDict):
    """Consecutive tokens of a corpus."""

    embeddings: Tensor
    """`float32 [window, 256]`, whatever the stored dtype."""
    documents: Tensor
    """`int64 [window]`: the number of each token's document, from 0."""


class Document(TypedDict):
    """One document of a corpus."""

    embeddings: Tensor
    """`float32 [tokens, 256]`, whatever the stored dtype."""
    length: int
    """Its characters. The rest of its tokens is padding."""
    source: str
    """The name of its input."""
    line: int
    """The line that its record started on, or its row, from 1."""
    id: Any
    """The record's own, or `None`."""
    kept: dict[str, Any]
    """The fields that `--keep` named."""


class CorpusDocuments(Dataset[Document]):
    """A corpus folder as a sequence of documents, in input order.

    `folder` may be a URL that fsspec knows, such as `s3://bucket/prefix`, which is opened with
    `storage_options`. What is read of it is kept under `cache_dir`, up to `cache_bytes`.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        cache_dir: str | os.PathLike[str] | None = None,
        cache_bytes: int = _CACHE_BYTES,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self.files: LocalFiles | RemoteFiles
        if "://" in str(folder):
            self.files = RemoteFiles(str(folder), BlockCache(cache_dir, cache_bytes), storage_options or {})
        else:
            self.files = LocalFiles(folder)
        self.folder = self.files.folder
        self.manifest = _read_manifest(self.files)
        self.model: str = self.manifest["model"]
        """The id of the weights that made it."""
        self.align: Alignment = check_alignment(self.manifest.get("align", "fixed"))
        """How its tokens were cut."""
        self.starts = np.cumsum([0] + [shard["documents"] for shard in self.manifest["shards"]])
        """The number of each shard's first document, and then the count of all."""

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, index: int) -> Document:
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no document {index}: the corpus has {len(self)}.")
        number = int(index) % len(self)
        place = bisect_right(self.starts, number) - 1
        shard = self.manifest["shards"][place]
        within = number - int(self.starts[place])
        entry = self.files.rows(shard["index"], within, within + 1)[0]
        rows = self.files.rows(shard["embeddings"], int(entry["row"]), int(entry["row"] + entry["tokens"]))
        return {
            "embeddings": _floats(rows, self.manifest),
            "length": int(entry["length"]),
            "source": self.manifest["inputs"][entry["source"]]["name"],
            "line": int(entry["line"]),
            "id": self._json_at(shard["ids"], entry["id_offset"]) if "ids" in shard else None,
            "kept": self._json_at(shard["kept"], entry["kept_offset"]) if "kept" in shard else {},
        }

    def _json_at(self, file: dict[str, Any], offset: int) -> Any:
        return json.loads(self.files.line(file, int(offset)))


class CorpusDataset(Dataset[Window]):
    """A corpus folder as windows of `window` tokens, which run on across documents and shards.

    A window starts every `stride` tokens, by default where the last one ends. Tokens at the very end that
    fill no window are left out. Shards are memory-mapped on first use, so the dataset is cheap to send to
    `DataLoader` workers, and `DistributedSampler` shares it among ranks. `remote` takes the
    options of `CorpusDocuments` for a folder in a bucket.
    """

    def __init__(
        self, folder: str | os.PathLike[str], window: int, stride: int | None = None, **remote: Any
    ) -> None:
        self.window = window
        self.stride = window if stride is None else stride
        if self.window < 1 or self.stride < 1:
            raise ValueError("window and stride must be at least 1.")
        self.documents = CorpusDocuments(folder, **remote)
        """The same corpus by document, numbered as in a window."""
        self.folder = self.documents.folder
        self.manifest = self.documents.manifest
        self.model = self.documents.model
        """The id of the weights that made it."""
        self.align = self.documents.align
        """How its tokens were cut."""
        self._first_tokens = np.cumsum([0] + [shard["tokens"] for shard in self.manifest["shards"]])
        if self._first_tokens[-1] < window:
            raise ValueError(
                f"{folder} has {self._first_tokens[-1]} tokens, fewer than a window of {window}."
            )

    def __len__(self) -> int:
        return int(self._first_tokens[-1] - self.window) // self.stride + 1

    def __getitem__(self, index: int) -> Window:
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no window {index}: the corpus has {len(self)}.")
        tokens = int(index) % len(self) * self.stride + np.arange(self.window)
        shard_numbers = np.searchsorted(self._first_tokens, tokens, side="right") - 1
        embeddings, documents = [], []
        for number in np.unique(shard_numbers):
            rows = tokens[shard_numbers == number] - self._first_tokens[number]
            shard = self.manifest["shards"][number]
            embeddings.append(self.documents.files.rows(shard["embeddings"], int(rows[0]), int(rows[-1]) + 1))
            documents.append(self.documents.starts[number] + self._owners(shard, rows))
        return {
            "embeddings": _floats(np.concatenate(embeddings), self.manifest),
            "documents": torch.from_numpy(np.concatenate(documents)),
        }

    def _owners(self, shard: dict[str, Any], rows: NDArray[Any]) -> NDArray[Any]:
        """Each row's document in its shard. An empty one shares its row with the next, which owns it."""

        def starts(first: int, stop: int) -> NDArray[Any]:
            return self.documents.files.rows(shard["index"], first, stop)["row"]

        numbers = range(shard["documents"])
        first = bisect_right(numbers, rows[0], key=lambda number: starts(number, number + 1)[0])
        stop = bisect_right(numbers, rows[-1], first, key=lambda number: starts(number, number + 1)[0])
        return first - 1 + np.searchsorted(starts(first, stop), rows, side="right")


def _floats(stored: NDArray[Any], manifest: dict[str, Any]) -> Tensor:
    scale: float = manifest["scale"] if manifest["dtype"] == "int8" else 1
    return torch.from_numpy(stored).float() * scale


def _read_manifest(files: LocalFiles | RemoteFiles) -> dict[str, Any]:
    """Also checks that each shard is there at its full size. `tokun corpus verify` checks the contents."""
    folder = files.folder
    path = f"{folder}/manifest.json"
    content = files.whole("manifest.json")
    if content is None:
        unfinished = files.has(".work")
        problem = "is not finished. Run its embed command again" if unfinished else "has no manifest.json"
        raise FileNotFoundError(f"{folder} {problem}.")
    try:
        manifest: dict[str, Any] = json.loads(content)
        corpus_format = manifest["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a tokun corpus's manifest.") from error
    if corpus_format not in _FORMATS:
        raise ValueError(f"{path} has the format {corpus_format!r}. This reads {' and '.join(_FORMATS)}.")
    if manifest["dtype"] == "int8" and not manifest.get("scale"):
        raise ValueError(f"{path} lacks the scale of its int8 values.")
    kinds = ("embeddings", "index", "ids", "kept")
    for file in (shard[kind] for shard in manifest["shards"] for kind in kinds if kind in shard):
        if Path(file["name"]).name != file["name"]:
            raise ValueError(f"{path} names a file outside its folder.")
        if (size := files.size(file["name"])) != file["bytes"]:
            raise ValueError(f"{folder}/{file['name']} has {size} bytes, but should have {file['bytes']}.")
    return manifest
