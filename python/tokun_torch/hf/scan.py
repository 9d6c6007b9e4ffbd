"""Cuts the bytes of one text into tokens, all at once or as they come."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..text import Alignment, cut, is_complete
from .hashes import REACH, head_hashes, word_hashes
from .utf8 import CONTINUATIONS, whole_characters


class Tail(NamedTuple):
    """All that must be kept of a text to go on cutting it. Its size does not grow with the text."""

    tokens: int = 0
    """How many are complete, with the empty one that starts every text."""
    length: int = 0
    recent: bytes = b""
    pending: bytes = b""
    """The bytes that are in no complete token."""
    word: str = ""
    """The start of a word that the last complete token ended in."""


class Scan(NamedTuple):
    """What some more bytes add to a text."""

    tokens: list[str]
    words: list[list[int]]
    """The hashes of each token's words."""
    completed: NDArray[np.int64]
    """How many of `tokens` are complete after each byte."""
    hashes: NDArray[np.int64]
    """The head's, for each byte."""
    tail: Tail


def scan(tail: Tail, data: bytes, align: Alignment, final: bool = False) -> Scan:
    """Reads `data` after `tail`. If the text is `final`, its last token counts although it could grow."""
    pending = tail.pending + data
    # A window of a longer text may start with the last bytes of a character, which go in no token.
    strays = len(pending[:3]) - len(pending[:3].lstrip(CONTINUATIONS)) if tail.tokens <= 1 else 0
    try:
        tokens = cut(whole_characters(pending[strays:]), align)
    except UnicodeDecodeError as error:
        at = tail.length - len(tail.pending) + strays + error.start
        raise ValueError(f"input_ids is not UTF-8: {error.reason} at byte {at} of a text.") from None
    if tokens and not final and not is_complete(tokens[-1], align):
        tokens.pop()

    # Where the last complete token ended, and where each new one does, counted from the start of `data`.
    ends = [-len(tail.pending)]
    end = ends[0] + strays
    for token in tokens:
        end += len(token.encode())
        ends.append(end)
    read = np.arange(1, len(data) + 1)
    boundaries = np.array(ends)
    completed = boundaries[1:].searchsorted(read, "right")
    places = read - boundaries[completed]
    if tail.tokens == 0:
        tokens = ["", *tokens]
        completed += 1

    word = tail.word
    words = []
    for token in tokens:
        hashes, word = word_hashes(word, token)
        words.append(hashes)

    recent = tail.recent + data
    after = Tail(
        tokens=tail.tokens + len(tokens),
        length=tail.length + len(data),
        recent=recent[-REACH - 3 :],  # a separator that ends within reach may start before it
        pending=pending[len(tail.pending) + ends[-1] :],
        word=word,
    )
    return Scan(tokens, words, completed, head_hashes(recent, places), after)
