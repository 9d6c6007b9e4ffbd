"""What the two tables are asked for. Saved models depend on every value here, so none may change."""

import re
from functools import lru_cache
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from ..text import SEPARATORS, cut, is_complete

RUNS = np.array([1, 2, 3, 5, 8])
"""The head looks up the last this many characters."""
WORDS = np.array([1, 2])
"""It also looks up the word so far, and that with the word before."""
LOOKUPS = len(RUNS) + len(WORDS) + 1
"""The last one is how far the text has got into its token."""
REACH = 48
"""No lookup of the head's spans more bytes."""
STEM_BYTES = 4

_SEPARATOR = re.compile(b"|".join(re.escape(separator.encode()) for separator in SEPARATORS))
_BASE = 0x9E3779B97F4A7C15
_SALTS = np.arange(1, LOOKUPS + 1, dtype=np.uint64) * np.uint64(0xD6E8FEB86659FD93)
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


def head_hashes(text: bytes, places: NDArray[np.int64]) -> NDArray[np.int64]:
    """`[n, LOOKUPS]` for the last n bytes of a text, each from that byte and earlier ones.

    `places` has, for each of them, how many bytes are then in no complete token.
    """
    values = np.frombuffer(text, np.uint8)
    ends = np.arange(len(text) - len(places) + 1, len(text) + 1)
    character_starts = np.concatenate([[0], np.flatnonzero(values & 0xC0 != 0x80)])
    word_starts = np.array([0] + [match.end() for match in _SEPARATOR.finditer(text)])
    starts = np.concatenate([_back(character_starts, ends, RUNS), _back(word_starts, ends, WORDS)], 1)
    starts = np.maximum(starts, ends[:, None] - REACH)

    # A polynomial hash modulo 2 ** 64. That of any span follows from two running sums.
    powers, inverses = _powers(len(text).bit_length())
    sums = np.zeros(len(text) + 1, np.uint64)
    np.cumsum((values + np.uint64(1)) * powers[: len(text)], out=sums[1:])
    spans = (sums[ends, None] - sums[starts]) * inverses[starts]
    keys = np.concatenate([spans, places.view(np.uint64)[:, None]], 1)
    return ((keys + _SALTS) * _MIXER >> np.uint64(33)).view(np.int64)


def word_hashes(earlier: str, token: str) -> tuple[list[int], str]:
    """Two hashes for each word in a token: of all of it, and of its first letters.

    A fixed cut may fall inside a word. So this takes the part that the token before had, and gives the part
    that the next one needs.
    """
    words = cut(earlier + token, "words") or [""]
    hashes = []
    for word in words:
        data = word.encode()
        hashes += [crc32(data), crc32(data[:STEM_BYTES].lower(), 1)]
    return hashes, "" if is_complete(words[-1], "words") else words[-1]


def _back(starts: NDArray[np.int64], ends: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each of `ends`, the start that is each of `counts` back from it, or else the first."""
    return starts.take(starts.searchsorted(ends)[:, None] - counts, mode="clip")


@lru_cache
def _powers(bits: int) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """The first `2 ** bits` powers of the base, and of its inverse."""
    powers = np.full(2**bits, _BASE, np.uint64).cumprod()
    inverses = np.full(2**bits, pow(_BASE, -1, 2**64), np.uint64).cumprod()
    return powers, inverses
