"""Keeps what `generate` writes valid UTF-8."""

import numpy as np
import torch
from torch import Tensor
from transformers import LogitsProcessor

from .utf8 import CHARACTER_BYTES, allowed_after


class ValidUtf8(LogitsProcessor):
    """Rules out the bytes that cannot come next, and characters that `max_length` would cut short."""

    def __init__(self, max_length: int, eos_token_id: int | list[int] | None) -> None:
        self.max_length = max_length
        ends = [eos_token_id] if isinstance(eos_token_id, int) else eos_token_id or []
        self.end = ends[0] if ends else None

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        texts = [bytes(row) for row in input_ids[:, -3:].tolist()]
        banned = ~np.array([allowed_after(text) for text in texts])
        scores = scores.masked_fill(torch.from_numpy(banned).to(scores.device), -torch.inf)
        room = self.max_length - input_ids.shape[1]
        return scores if room >= 4 else self._fit(scores, room)

    def _fit(self, scores: Tensor, room: int) -> Tensor:
        """Where the model wants a character that has no room, it ends the text rather than write another."""
        too_long = torch.from_numpy(room < CHARACTER_BYTES).to(scores.device)
        if self.end is not None:
            ending = scores[:, self.end]
            wanted = scores[:, too_long].logsumexp(-1)
            scores[:, self.end] = ending.where(ending.isinf(), ending.logaddexp(wanted))
        return scores.masked_fill(too_long, -torch.inf)
