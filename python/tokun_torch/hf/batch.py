"""Takes the texts out of a padded or packed batch, and puts results back in their places."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor


class Batch:
    """The layers never see padding: they work on the bytes of all texts, one after another."""

    texts: list[bytes]

    def __init__(self, input_ids: Tensor, attention_mask: Tensor | None, position_ids: Tensor | None) -> None:
        if input_ids.ndim != 2 or input_ids.is_floating_point() or input_ids.numel() == 0:
            raise ValueError(
                "input_ids must be integers in the shape [batch, bytes], and not empty, "
                f"not {input_ids.dtype} {list(input_ids.shape)}."
            )
        self.shape = input_ids.shape
        self._places: Tensor | None = None
        ids = input_ids.cpu().numpy().ravel()
        starts = np.arange(0, len(ids) + 1, self.shape[1])
        if attention_mask is not None:
            if (
                attention_mask.ndim != 2
                or len(attention_mask) != len(input_ids)
                or attention_mask.shape[1] < self.shape[1]
            ):
                raise ValueError(
                    f"attention_mask {list(attention_mask.shape)} must cover input_ids {list(self.shape)}."
                )
            places = np.flatnonzero(attention_mask[:, -self.shape[1] :].bool().cpu().numpy())
            if len(places) < len(ids):
                self._places = torch.from_numpy(places).to(input_ids.device)
                ids = ids[places]
                starts = places.searchsorted(starts)
        elif position_ids is not None:  # as in transformers, a packed text starts at each position 0
            starts = np.union1d(starts, np.flatnonzero(position_ids.expand(self.shape).cpu().numpy() == 0))
        data = ids.astype(np.uint8)
        if (data != ids).any():
            raise ValueError(
                "input_ids must be bytes, from 0 to 255. Use the tokenizer from load_tokenizer()."
            )
        self.texts = [data[start:end].tobytes() for start, end in pairwise(starts.tolist())]

    def _pack(self, padded: Tensor) -> Tensor:
        """`[batch, bytes, ...]` to a row for each byte of `texts`."""
        rows = padded.flatten(0, 1)
        return rows if self._places is None else rows.index_select(0, self._places)

    def unpack(self, rows: Tensor) -> Tensor:
        """A row for each byte of `texts` to `[batch, bytes, ...]`, with zeros at padding."""
        if self._places is not None:
            rows = rows.new_zeros(self.shape.numel(), *rows.shape[1:]).index_copy(0, self._places, rows)
        return rows.view(*self.shape, *rows.shape[1:])

    def next_labels(self, labels: Tensor) -> Tensor:
        """The label that each place predicts. It is -100 at padding and at the last byte of a text."""
        if labels.shape != self.shape:
            raise ValueError(
                f"labels {list(labels.shape)} must have the shape of input_ids {list(self.shape)}."
            )
        following = self._pack(labels).roll(-1)
        ends = np.cumsum([len(text) for text in self.texts if text], dtype=np.int64)
        following[torch.from_numpy(ends - 1)] = -100
        return self.unpack(following + 100) - 100
