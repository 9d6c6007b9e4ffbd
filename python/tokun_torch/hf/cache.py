"""What `generate` keeps from one byte to the next."""

import copy
import inspect
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from transformers import DynamicCache, PreTrainedModel
from transformers.cache_utils import DynamicLayer, DynamicSlidingWindowLayer

from .hedge import Record
from .scan import Tail


class JointMemory:
    """The keys and values of all rows, as one batch that is padded on the left.

    Rows complete their tokens at different bytes. After each step, those that gained fewer are moved right,
    so the backbone never meets a gap, which sliding windows and relative positions would count.
    """

    def __init__(self, rows: int) -> None:
        self.cache = DynamicCache()
        self.lengths = [0] * rows

    def advance(self, backbone: PreTrainedModel, inputs: list[Tensor]) -> Tensor:
        """The states after each row's new `inputs`, padded on the right: `[rows, tokens, width]`."""
        counts = [len(row) for row in inputs]
        embeds = pad_sequence(inputs, batch_first=True)
        past = self.cache.get_seq_length()
        is_padded = min(self.lengths) < past or min(counts) < max(counts)
        before = torch.tensor(self.lengths, device=embeds.device)[:, None]
        after = before + before.new_tensor(counts)[:, None]
        positions = torch.arange(-past, max(counts), device=embeds.device) + before
        states = backbone(
            inputs_embeds=embeds,
            attention_mask=((positions >= 0) & (positions < after)).long() if is_padded else None,
            position_ids=positions[:, past:].minimum(after - 1),
            cache=self.cache,
            use_cache=True,
        ).last_hidden_state
        self.lengths = [length + count for length, count in zip(self.lengths, counts, strict=True)]
        if is_padded:
            self._close_gaps([past + count for count in counts])
        return states

    def _close_gaps(self, ends: list[int]) -> None:
        places = (torch.tensor(ends)[:, None] + torch.arange(-max(self.lengths), 0)).clamp(min=0)
        for layer in self.cache.layers:
            index = places.to(layer.keys.device)[:, None, :, None]
            layer.keys = layer.keys.take_along_dim(index, 2)
            layer.values = layer.values.take_along_dim(index, 2)

    def reorder(self, rows: list[int]) -> None:
        self.cache.reorder_cache(torch.tensor(rows))
        self.lengths = [self.lengths[row] for row in rows]


class SeparateMemory:
    """A cache for each row, for a backbone that padding would change, such as one with a recurrent state."""

    def __init__(self, rows: int, name: str) -> None:
        self.name = name
        """What the backbone calls its cache."""
        self.caches: list[Any] = [None] * rows

    def advance(self, backbone: PreTrainedModel, inputs: list[Tensor]) -> Tensor:
        """As `JointMemory.advance`."""
        states = []
        for row, embeds in enumerate(inputs):
            parts = [embeds[:0]]
            # Some can go on from a state only a token at a time.
            for step in [embeds] if self.caches[row] is None else embeds[:, None]:
                output = backbone(inputs_embeds=step[None], use_cache=True, **{self.name: self.caches[row]})
                self.caches[row] = output[self.name]
                parts.append(output.last_hidden_state[0])
            states.append(torch.cat(parts))
        return pad_sequence(states, batch_first=True)

    def reorder(self, rows: list[int]) -> None:
        caches = []
        for number, row in enumerate(rows):
            is_taken = row in rows[:number]
            caches.append(copy.deepcopy(self.caches[row]) if is_taken else self.caches[row])
        self.caches = caches


def _memory_for(backbone: PreTrainedModel, rows: int) -> JointMemory | SeparateMemory:
    arguments = inspect.signature(backbone.forward).parameters
    if "cache" not in arguments:
        if "state" not in arguments:
            raise ValueError(f"{backbone.config.model_type} has no cache, so pass use_cache=False.")
        return SeparateMemory(rows, "state")
    layers = DynamicCache(config=backbone.config).layers
    has_only_attention = all(type(layer) in (DynamicLayer, DynamicSlidingWindowLayer) for layer in layers)
    if has_only_attention and "position_ids" in arguments:
        return JointMemory(rows)
    return SeparateMemory(rows, "cache")


class TokunCache:
    """The backbone's memory, and for each row a fixed amount about its last bytes."""

    is_compileable = False
    is_croppable = False

    def __init__(self, backbone: PreTrainedModel, rows: int) -> None:
        self.memory = _memory_for(backbone, rows)
        self.tails = [Tail()] * rows
        self.records = [Record()] * rows
        self.contexts: Tensor | None = None
        """What the head gets from each row's last complete token."""
        self.length = 0

    def get_seq_length(self, layer_idx: int = 0) -> int:
        """The columns of `input_ids` that have been read."""
        return self.length

    def reorder_cache(self, beam_idx: Tensor) -> None:
        """Makes each row a copy of the one that `beam_idx` names."""
        rows = beam_idx.tolist()
        self.memory.reorder(rows)
        self.tails = [self.tails[row] for row in rows]
        self.records = [self.records[row] for row in rows]
        if self.contexts is not None:
            self.contexts = self.contexts[rows]
