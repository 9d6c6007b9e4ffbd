"""The two layers around a backbone: a reader for each token, and a head for each byte."""

from functools import cache
from itertools import accumulate, chain

import torch
from torch import Tensor, nn

from ..codec import DIM, Encoder
from ..text import to_tokens
from .config import TokunConfig

# In training, how often each of the head's lookups is forgotten, so that it copes with words that are new.
_DROPOUTS = (0.0, 0.015, 0.04, 0.1, 0.15, 0.1, 0.2, 0.0)
_WORD_DROPOUT = 0.05
_EMBEDDING_SCALE = 0.25  # spelling says less than a word's row, so it starts quieter


@cache
def _frozen(device: torch.device) -> tuple[Encoder, Tensor]:
    """The encoder, and the empty token's embedding. Being in no model, they stay whole and in float32."""
    encoder = Encoder.load().to(device)
    return encoder, encoder(to_tokens([""]).to(device))


class Reader(nn.Module):
    """Makes a backbone's input from a token's embedding, and from a learned row for each of its words.

    An embedding holds a spelling, in which a word looks different at each offset. The rows do not.
    """

    def __init__(self, config: TokunConfig) -> None:
        super().__init__()
        self.table = nn.EmbeddingBag(config.word_rows, config.row_size, mode="sum")
        self.project = nn.Linear(DIM + config.row_size, config.input_size)

    def forward(self, tokens: list[str], words: list[list[int]]) -> Tensor:
        """`[tokens, width]`, given the hashes of each token's words."""
        table = self.table.weight
        rows = torch.tensor(list(chain.from_iterable(words)), device=table.device) % len(table)
        offsets = rows.new_tensor([0, *accumulate(map(len, words[:-1]))])
        kept = None
        if self.training:
            kept = (torch.rand(len(rows), device=table.device) >= _WORD_DROPOUT).to(table.dtype)
        found = _normalize(self.table(rows, offsets, kept))
        return self.project(torch.cat([self.embed(tokens).to(found.dtype), found], -1))

    def embed(self, tokens: list[str]) -> Tensor:
        """tokun's embeddings, less that of the empty token, so that a word's padding adds nothing."""
        encoder, empty = _frozen(self.table.weight.device)
        return (encoder(to_tokens(tokens).to(empty.device)) - empty) * _EMBEDDING_SCALE


class ByteHead(nn.Module):
    """Makes a byte's state from the backbone's at the last complete token, and from the text just before.

    It looks that text up by hash, whichever tokens it lies in.
    """

    def __init__(self, config: TokunConfig) -> None:
        super().__init__()
        self.table = nn.EmbeddingBag(config.head_rows, config.row_size, mode="sum")
        self.from_state = nn.Linear(config.state_size, 2 * config.head_size)
        self.from_text = nn.Linear(config.row_size, 2 * config.head_size, bias=False)

    def forward(self, contexts: Tensor, hashes: Tensor) -> Tensor:
        """`[n, head_size]`, for n outputs of `from_state` and n rows of `head_hashes`."""
        kept = None
        if self.training:
            dropouts = torch.tensor(_DROPOUTS, device=hashes.device)
            kept = (torch.rand(len(hashes), 1, device=hashes.device) >= dropouts).to(self.table.weight.dtype)
        found = self.table(hashes % self.table.num_embeddings, per_sample_weights=kept)
        gate, value = (contexts + self.from_text(_normalize(found))).chunk(2, -1)
        return gate.relu() * value


def _normalize(rows: Tensor) -> Tensor:
    """Rows start small and are scaled up here, so that they learn fast at the rate of the other weights."""
    return torch.layer_norm(rows, rows.shape[-1:])
