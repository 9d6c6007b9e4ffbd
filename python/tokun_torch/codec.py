"""The shipped autoencoder in its folded form: a code word for each byte, then one matrix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from torch import Tensor, nn

from .text import TOKEN_CHARACTERS, to_code_points

DIM = 256
"""The numbers in an embedding."""

_WEIGHTS = Path(__file__).with_name("weights.safetensors")


class _Half(nn.Module):
    """The frozen tensors of one direction. They are buffers, so no optimizer can change them.

    Loaders put uninitialized memory in a buffer that a checkpoint lacks, and casts round it. So whatever
    replaces one of these gives it only a device and a dtype: its values are always the shipped ones.
    """

    model: str
    """The id of the weights, as in a corpus's manifest."""
    plane_words: Tensor  # [17, 3]
    block_words: Tensor  # [256, 6]
    low_words: Tensor  # [256, 7]
    kernel: Tensor  # [256, 256]
    bias: Tensor  # [256]

    def __init__(self, half: str, model: str | None) -> None:
        super().__init__()
        keys = {
            "plane_words": "words.1",
            "block_words": "words.2",
            "low_words": "words.3",
            "kernel": f"{half}.kernel",
            "bias": f"{half}.bias",
        }
        with torch.device("cpu"), safe_open(_WEIGHTS, "pt") as weights:
            self.model = weights.metadata()["model"]
            self._shipped: dict[str, Tensor] = {name: weights.get_tensor(key) for name, key in keys.items()}
        if model not in (None, self.model):
            raise ValueError(
                f"tokun_torch has the weights {self.model}, not {model}. "
                "Embed the text again with those, or use the tokun command with the others."
            )
        device = torch.get_default_device()
        for name, shipped in self._shipped.items():
            self.register_buffer(name, shipped.to("cpu" if device.type == "meta" else device, copy=True))

    def reset_parameters(self) -> None:
        """Puts the shipped values in every buffer."""
        for name, shipped in self._shipped.items():
            self._buffers[name] = shipped.to(getattr(self, name), copy=True)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in self._buffers:
            self.reset_parameters()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A module that 0.2 pickled has only its buffers.
        state.setdefault("_shipped", dict(state["_buffers"]))
        super().__setstate__(state)  # type: ignore[no-untyped-call]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "_Half":
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        self.reset_parameters()
        return self

    def _load_from_state_dict(self, *arguments: Any, **options: Any) -> None:
        super()._load_from_state_dict(*arguments, **options)
        self.reset_parameters()

    def _affine(self, vectors: Tensor) -> Tensor:
        with torch.autocast(vectors.device.type, enabled=False):  # the same embeddings in training and use
            return vectors.to(self.kernel.dtype) @ self.kernel + self.bias


class Encoder(_Half):
    """Embeds tokens: `[..., 64]`, in uint8 or wider integers, to `[..., 256]`.

    >>> from tokun_torch import tokenize
    >>> Encoder.load()(tokenize("Une unité lexicale")).shape
    torch.Size([2, 256])
    """

    @classmethod
    def load(cls, model: str | None = None) -> "Encoder":
        """Loads the shipped weights. Given the id of a `model`, it refuses to load any other."""
        return cls("encoder", model)

    def forward(self, tokens: Tensor) -> Tensor:
        """Raises ValueError for bytes that are not a code point."""
        characters = to_code_points(tokens)
        words = [
            nn.functional.embedding(characters >> shift & 255, table)
            for shift, table in ((16, self.plane_words), (8, self.block_words), (0, self.low_words))
        ]
        return self._affine(torch.cat(words, -1).flatten(-2))


class Decoder(_Half):
    """Gives the tokens back: `[..., 256]` to `uint8 [..., 64]`.

    It picks the nearest code word for each byte, as the full network does. For a vector more than about twice
    as long as an embedding, the full network may answer otherwise.
    """

    @classmethod
    def load(cls, model: str | None = None) -> "Decoder":
        """Loads the shipped weights. Pass a corpus's `model`, to be refused if other weights made it."""
        return cls("decoder", model)

    def forward(self, embeddings: Tensor) -> Tensor:
        """Raises ValueError for NaN or an infinity."""
        if not embeddings.is_floating_point():
            raise TypeError(f"embeddings must be floats, not {embeddings.dtype}. Multiply int8 by its scale.")
        if embeddings.shape[-1:] != (DIM,):
            raise ValueError(f"embeddings must have the shape [..., {DIM}], not {list(embeddings.shape)}.")
        codes = self._affine(embeddings.detach()).unflatten(-1, (TOKEN_CHARACTERS, -1))
        if not codes.isfinite().all():
            raise ValueError("embeddings has NaN, an infinity or a number too large to decode.")
        tables = (self.plane_words, self.block_words, self.low_words)
        slices = codes.split([table.shape[1] for table in tables], -1)
        plane, block, low = map(_nearest, slices, tables)
        return torch.stack([torch.zeros_like(plane), plane, block, low], -1).flatten(-2)


def _nearest(codes: Tensor, words: Tensor) -> Tensor:
    """Works in parts, since the scores of a whole corpus would take 16 KB for each token."""
    with torch.autocast(codes.device.type, enabled=False):
        best = [(part @ words.T).argmax(-1).byte() for part in codes.flatten(0, -2).split(2**16)]
    return torch.cat(best).view(codes.shape[:-1])
