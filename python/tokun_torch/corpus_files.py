"""Where the files of a corpus are read from: a local folder, or a bucket through a cache of bounded size."""

import contextlib
import io
import os
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

File = dict[str, Any]
"""A file as the manifest lists it."""

BLOCK_BYTES = 2**20
_HEADER_BYTES = 4096


class LocalFiles:
    """Memory-maps each array on first use."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).resolve()

    def whole(self, name: str) -> bytes | None:
        path = self.folder / name
        return path.read_bytes() if path.is_file() else None

    def has(self, name: str) -> bool:
        return (self.folder / name).exists()

    def size(self, name: str) -> int:
        return (self.folder / name).stat().st_size

    def rows(self, file: File, start: int, stop: int) -> NDArray[Any]:
        return np.array(_mapped(self.folder / file["name"], file["sha256"])[start:stop])

    def line(self, file: File, offset: int) -> bytes:
        with (self.folder / file["name"]).open("rb") as lines:
            lines.seek(offset)
            return lines.readline()


@lru_cache(maxsize=16)  # each map holds a file descriptor, of which macOS allows a process 256
def _mapped(path: Path, sha256: str) -> NDArray[Any]:
    """`sha256` is only a key, so that a folder made again at the same path is not read through an old map."""
    array: NDArray[Any] = np.load(path, mmap_mode="r")
    return array


class BlockCache:
    """Blocks in a local folder, which any number of processes may share. The longest unused go first."""

    def __init__(self, folder: str | os.PathLike[str] | None, most_bytes: int) -> None:
        if most_bytes < 4 * BLOCK_BYTES:
            raise ValueError(f"cache_bytes must be at least {4 * BLOCK_BYTES}.")
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tokun"
        self.folder = Path(folder or usual) / "corpus-blocks"
        self.most_bytes = most_bytes
        # Counting takes a look at every block, so each count makes room for this much more.
        self._step = max(most_bytes // 64, BLOCK_BYTES)
        self._room = 0

    def read(self, name: str, start: int, stop: int) -> bytes | None:
        try:
            with (self.folder / name).open("rb") as block:
                block.seek(start)
                part = block.read(stop - start)
            os.utime(self.folder / name)
        except FileNotFoundError:
            return None
        return part if len(part) == stop - start else None

    def add(self, name: str, block: bytes) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._room < len(block):
            self._make_room()
        self._room -= len(block)
        with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as draft:
            draft.write(block)
        with contextlib.suppress(FileNotFoundError):  # another process has evicted it
            Path(draft.name).replace(self.folder / name)

    def _make_room(self) -> None:
        blocks = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                found = path.stat()
                blocks.append((found.st_mtime_ns, found.st_size, path))
        held = sum(size for _, size, _ in blocks)
        for _, size, path in sorted(blocks):
            if held + self._step <= self.most_bytes:
                break
            path.unlink(missing_ok=True)
            held -= size
        self._room = self._step


class RemoteFiles:
    """Fetches blocks through fsspec. It holds no connection, so it can be sent to `DataLoader` workers."""

    def __init__(self, url: str, cache: BlockCache, storage_options: dict[str, Any]) -> None:
        self.folder = url.rstrip("/")
        self._cache = cache
        self._storage_options = storage_options
        self._headers: dict[str, tuple[int, np.dtype[Any], tuple[int, ...]]] = {}
        system, root = self._connect()
        try:
            entries = system.ls(root, detail=True)
        except FileNotFoundError:
            entries = []
        self._listed = {entry["name"].rstrip("/").rpartition("/")[2]: entry for entry in entries}

    def whole(self, name: str) -> bytes | None:
        system, root = self._connect()
        return bytes(system.cat_file(f"{root}/{name}")) if self.has(name) else None

    def has(self, name: str) -> bool:
        return name in self._listed

    def size(self, name: str) -> int:
        if not self.has(name):
            raise FileNotFoundError(f"{self.folder}/{name} is missing.")
        return int(self._listed[name]["size"])

    def rows(self, file: File, start: int, stop: int) -> NDArray[Any]:
        offset, dtype, shape = self._header(file)
        row_bytes = dtype.itemsize * int(np.prod(shape))
        stored = self._read(file, offset + start * row_bytes, offset + stop * row_bytes)
        return np.frombuffer(bytearray(stored), dtype).reshape(-1, *shape)

    def line(self, file: File, offset: int) -> bytes:
        size = 256
        while True:
            line, ending, _ = self._read(file, offset, offset + size).partition(b"\n")
            if ending or offset + size >= file["bytes"]:
                return line
            size *= 16

    def _header(self, file: File) -> tuple[int, np.dtype[Any], tuple[int, ...]]:
        """Where the rows start, their type, and the shape of one."""
        if file["name"] not in self._headers:
            start = io.BytesIO(self._read(file, 0, _HEADER_BYTES))
            np.lib.format.read_magic(start)
            shape, _, dtype = np.lib.format.read_array_header_1_0(start)
            self._headers[file["name"]] = (start.tell(), dtype, shape[1:])
        return self._headers[file["name"]]

    def _read(self, file: File, start: int, stop: int) -> bytes:
        stop = min(stop, file["bytes"])
        parts = []
        for first in range(start - start % BLOCK_BYTES, stop, BLOCK_BYTES):
            name = f"{bytes.fromhex(file['sha256']).hex()}-{first}"
            low = max(start - first, 0)
            high = min(stop - first, BLOCK_BYTES)
            part = self._cache.read(name, low, high)
            if part is None:
                block = self._fetch(file, first)
                self._cache.add(name, block)
                part = block[low:high]
            parts.append(part)
        return b"".join(parts)

    def _fetch(self, file: File, first: int) -> bytes:
        """A block cannot be checked against the whole file's checksum, so the file must be as listed."""
        system, root = self._connect()
        path = f"{root}/{file['name']}"
        end = min(first + BLOCK_BYTES, file["bytes"])
        block = bytes(system.cat_file(path, start=first, end=end))
        is_same = _version(system.info(path)) == _version(self._listed[file["name"]])
        if len(block) != end - first or not is_same:
            raise OSError(f"{self.folder}/{file['name']} has changed since the corpus was opened.")
        return block

    def _connect(self) -> tuple[Any, str]:
        import fsspec

        system, root = fsspec.core.url_to_fs(self.folder, **self._storage_options)
        system.invalidate_cache()
        return system, root


def _version(entry: dict[str, Any]) -> tuple[Any, ...]:
    return entry["size"], entry.get("ETag") or entry.get("etag") or entry.get("mtime")
