"""The output layer of a language model on tokun: it spells the next token, a character at a time."""

from typing import Literal

import torch
from torch import Tensor, nn

from .characters import CharacterSoftmax
from .text import (
    TOKEN_CHARACTERS,
    Alignment,
    character_mask,
    check_alignment,
    ends_token,
    from_code_points,
    to_code_points,
)

# The table is asked for the last character, the last two, the last three, and the whole token so far.
_RUN_LENGTHS = (1, 2, 3, TOKEN_CHARACTERS)
# In training, how often each is forgotten, so that the head learns to spell words that it has not met.
_DROPOUTS = (0.0, 0.015, 0.04, 0.1)
_PRIME = 2**31 - 1
_FACTORS = [pow(48271, 3 + place, _PRIME) for place in range(TOKEN_CHARACTERS)]


class SpellingHead(nn.Module):
    """A distribution over the next token, given a model's state of `width` numbers.

    Each character depends on the state and on the token's earlier characters. Those are looked up by hash in
    a table of `rows` vectors of `row_width` numbers, so the head learns spellings but has no alphabet.
    With `sparse`, the table's gradients are sparse. Call `eval()` before scoring, as for any dropout.

    >>> from tokun_torch import tokenize
    >>> head, states = SpellingHead(32, "words"), torch.zeros(2, 32)
    >>> head(states, tokenize("to be ", "words")).shape
    torch.Size([2, 16])
    >>> head.sample(states, temperature=0.8).shape
    torch.Size([2, 64])
    """

    def __init__(
        self,
        width: int,
        align: Alignment,
        hidden: int = 128,
        rows: int = 16384,
        row_width: int = 64,
        sparse: bool = False,
    ) -> None:
        super().__init__()
        self.align: Alignment = check_alignment(align)
        self.table = nn.Embedding(rows, row_width, sparse=sparse)
        self.from_state = nn.Linear(width, 2 * hidden)
        self.from_spelling = nn.Sequential(
            nn.LayerNorm(row_width, elementwise_affine=False), nn.Linear(row_width, 2 * hidden, bias=False)
        )
        self.softmax = CharacterSoftmax(hidden)
        nn.init.normal_(self.table.weight, std=0.01)

    def forward(
        self,
        states: Tensor,
        tokens: Tensor,
        mask: Tensor | None = None,
        reduction: Literal["none", "mean"] = "none",
    ) -> Tensor:
        """The bits of each character, `[..., 16]`, for `states [..., width]` and `tokens uint8 [..., 64]`.

        A state must not have seen its token. The padding after a separator costs nothing, nor does a token
        where `mask [...]` is 0. The U+0000 that pads a text's last token is scored as a character, which is
        how a model learns to stop. With `reduction="mean"` it gives `loss`, also through a wrapper like DDP.
        """
        if reduction not in ("none", "mean"):
            raise ValueError(f'reduction must be "none" or "mean", not {reduction!r}.')
        if mask is not None:
            if mask.shape != tokens.shape[:-1]:
                raise ValueError(
                    f"mask {list(mask.shape)} must have one value for each of tokens {list(tokens.shape)}."
                )
            tokens = tokens * mask.bool()[..., None]
        characters = to_code_points(tokens)
        if states.shape[:-1] != tokens.shape[:-1]:
            raise ValueError(
                f"states {list(states.shape)} must have a row for each of tokens {list(tokens.shape)}."
            )
        characters = characters.reshape(-1, TOKEN_CHARACTERS)
        scored = character_mask(characters, self.align)
        if mask is not None:
            scored = scored & mask.bool().reshape(-1, 1)
            states = states.where(mask.bool()[..., None], 0)  # attention may leave NaN at padding
        spelled = scored.nonzero(as_tuple=True)
        context = self.from_state(states.reshape(-1, states.shape[-1])).index_select(0, spelled[0])
        vectors = self._mix(context, _earlier(characters)[spelled], forget=self.training)
        bits: Tensor = self.softmax(vectors, characters[spelled])
        if reduction == "mean":
            return bits.sum() / max(len(bits), 1)
        placed = bits.new_zeros(characters.shape).index_put(spelled, bits)
        return placed.view(*tokens.shape[:-1], TOKEN_CHARACTERS)

    def loss(self, states: Tensor, tokens: Tensor, mask: Tensor | None = None) -> Tensor:
        """The mean bits a character, as a scalar to train on. In a padded batch, `mask` is 0 at padding."""
        return self(states, tokens, mask, reduction="mean")

    @torch.no_grad()
    def sample(
        self, states: Tensor, temperature: float = 1, generator: torch.Generator | None = None
    ) -> Tensor:
        """Draws a token, `uint8 [..., 64]`, for each state. Temperature 0 takes the likeliest choices."""
        context = self.from_state(states.reshape(-1, states.shape[-1]))
        characters = context.new_zeros((len(context), TOKEN_CHARACTERS), dtype=torch.long)
        going = context.new_ones(len(context), dtype=torch.bool)
        for place in range(TOKEN_CHARACTERS):
            vectors = self._mix(context, _earlier(characters)[:, place])
            drawn = self.softmax.sample(vectors, temperature, generator)
            characters[:, place] = drawn * going
            going &= ~ends_token(drawn, self.align)
            if not going.any():
                break
        return from_code_points(characters.view(*states.shape[:-1], TOKEN_CHARACTERS))

    def _mix(self, context: Tensor, earlier: Tensor, forget: bool = False) -> Tensor:
        """`earlier` has a row of `_earlier` for each row of `context`."""
        sums = (earlier * earlier.new_tensor(_FACTORS)).cumsum(-1)
        lengths = earlier.new_tensor(_RUN_LENGTHS)
        rows = (sums[:, lengths - 1] + lengths * 1_000_003) % _PRIME % self.table.num_embeddings
        found = self.table(rows)
        if forget:
            found = found * (torch.rand_like(found[:, :1, :1]) >= found.new_tensor(_DROPOUTS)[:, None])
        gate, value = (context + self.from_spelling(found.sum(1))).chunk(2, -1)
        mixed: Tensor = gate.relu() * value
        return mixed


def _earlier(characters: Tensor) -> Tensor:
    """`[n, 16]` to `[n, 16, 16]`: each place's earlier code points plus 1, nearest first, then zeros."""
    return nn.functional.pad(characters + 1, (TOKEN_CHARACTERS, -1)).unfold(1, TOKEN_CHARACTERS, 1).flip(-1)
