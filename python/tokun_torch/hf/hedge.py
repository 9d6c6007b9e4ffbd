"""Keeps a model from doing much worse than a blind guess, on text unlike any that it has learned.

Regret is how many more nats the last 32 bytes cost than a guess among the bytes that UTF-8 allows. On
familiar text it is far below zero, and the logits stay as they are. As it rises, that guess is mixed in.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .utf8 import CHARACTER_BYTES, allowed_after

_WINDOW = 32
_REGRETS = (8, 16)  # between these, the guess's share rises from nothing to its largest
_LARGEST_SHARE = 0.9
_GUESS_NATS = np.log(np.where(CHARACTER_BYTES > 0, np.count_nonzero(CHARACTER_BYTES), 64))


class Record(NamedTuple):
    """How the model has done on the last bytes of a text."""

    recent: bytes = b""
    regrets: NDArray[np.float64] = np.zeros(_WINDOW)
    forecast: NDArray[np.float32] | None = None
    """Its own log-probabilities for the next byte."""


def hedge(record: Record, data: bytes, logits: Tensor) -> tuple[Tensor, Record]:
    """The logits to use after each byte of `data`, `[n, 256]`, and the record after them."""
    if not data:
        return logits, record
    forecasts = logits.detach().log_softmax(-1).cpu().numpy()
    values = np.frombuffer(data, np.uint8)
    first = 0 if record.forecast is None else -record.forecast[data[0]] - _GUESS_NATS[data[0]]
    others = -forecasts[np.arange(len(data) - 1), values[1:]] - _GUESS_NATS[values[1:]]
    regrets = np.concatenate([record.regrets, [first], others])
    sums = regrets.cumsum()
    regret = sums[_WINDOW:] - sums[:-_WINDOW]
    text = record.recent + data
    after = Record(text[-3:], regrets[-_WINDOW:], forecasts[-1].copy())
    if regret.max() <= _REGRETS[0]:
        return logits, after

    places = np.flatnonzero(regret > _REGRETS[0])
    ends = (places + len(record.recent) + 1).tolist()
    allowed = np.stack([allowed_after(text[max(end - 3, 0) : end]) for end in ends])
    shares = logits.new_tensor(np.interp(regret[places], _REGRETS, (0, _LARGEST_SHARE)))[:, None]
    guesses = logits.new_tensor(allowed / allowed.sum(1, keepdims=True))
    index = torch.from_numpy(places).to(logits.device)
    own = logits[index].log_softmax(-1) + (1 - shares).log()
    return logits.index_copy(0, index, torch.logaddexp(own, (shares * guesses).log())), after
