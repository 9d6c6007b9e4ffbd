"""A softmax over all 1,114,112 code points that costs about as much as one over 209."""

import math
from typing import Any

import torch
from torch import Tensor, nn

# A code point is a lead, then up to three digits in base 64. Every such path is exactly one code point.
#   U+0000 to U+007F     leads   0 to 127, no digit
#   U+0080 to U+0FFF     leads 128 to 189, one digit
#   U+1000 to U+FFFF     leads 190 to 204, two digits
#   U+10000 to U+10FFFF  leads 205 to 208, three digits, once moved up to start at 64 ** 3
_LEADS = 209
_FIRST_LEADS = (128, 190, 205)
_FIRST_NUMBERS = (0x80, 0x1000, 0x40000)
_LEAD_OFFSETS = (0, 126, 189, 204)
_ASTRAL_MOVE = 0x30000
_BRANCHES = 1088  # one for each place where a digit is chosen below U+10000; the other planes share them
_DIGIT_WIDTH = 128
# All branches share one layer. Each scales and shifts its inputs, and has its own bias and blind logits.
_BRANCH_PARTS = [_DIGIT_WIDTH, _DIGIT_WIDTH, 64, 64]
_FIRST_SCALE = 0.3
# Out of training, this share of each choice is blind to the context. Deep in a known word a model is
# otherwise so sure of the next letter that one typo costs as much as several words.
_DOUBT = 0.005
_HF_MARK = "_is_hf_initialized"


class CharacterSoftmax(nn.Module):
    """Turns a vector of `width` numbers into a distribution over every code point."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.lead = nn.Linear(width, _LEADS)
        self.blind_lead = nn.Parameter(torch.zeros(_LEADS))
        self.narrow = nn.Linear(width, _DIGIT_WIDTH)
        self.branches = nn.Embedding(_BRANCHES, sum(_BRANCH_PARTS))
        self.digit = nn.Linear(_DIGIT_WIDTH, 64)
        nn.init.normal_(self.branches.weight, std=0.1)

    def reset_parameters(self) -> None:
        """Starts the one weight that is in no standard layer."""
        nn.init.zeros_(self.blind_lead)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # transformers starts only the standard layers that a checkpoint lacks. It marks each weight that it
        # has loaded, and then each module that it has been through.
        if name == _HF_MARK and not getattr(self.blind_lead, _HF_MARK, False):
            self.reset_parameters()

    def forward(self, vectors: Tensor, characters: Tensor) -> Tensor:
        """The bits that each of `characters`, `int64 [n]`, costs after its row of `vectors`, `[n, width]`."""
        numbers = characters + _ASTRAL_MOVE * (characters > 0xFFFF)
        digits = torch.bucketize(numbers, numbers.new_tensor(_FIRST_NUMBERS), right=True)
        leads = (numbers >> 6 * digits) + numbers.new_tensor(_LEAD_OFFSETS)[digits]
        nats = -self._log_chances(self.lead(vectors), self.blind_lead, leads)
        rows, places = (torch.arange(3, device=digits.device) < digits[:, None]).nonzero().unbind(1)
        paths = numbers[rows] >> 6 * places
        logits = self._digit_logits(vectors.index_select(0, rows), paths >> 6, places)
        digit_nats = -self._log_chances(*logits, paths & 63)
        return nats.index_add(0, rows, digit_nats) / math.log(2)

    def sample(self, vectors: Tensor, temperature: float, generator: torch.Generator | None = None) -> Tensor:
        """A code point for each row of `vectors`. The temperature applies to the lead and to each digit."""
        leads = draw(self._log_chances(self.lead(vectors), self.blind_lead), temperature, generator)
        digits = torch.bucketize(leads, leads.new_tensor(_FIRST_LEADS), right=True)
        numbers = leads - leads.new_tensor(_LEAD_OFFSETS)[digits]
        for place in reversed(range(max(digits.tolist(), default=0))):
            digit = draw(
                self._log_chances(*self._digit_logits(vectors, numbers, place)), temperature, generator
            )
            numbers = torch.where(digits > place, numbers << 6 | digit, numbers)
        return numbers - _ASTRAL_MOVE * (digits == 3)

    def _digit_logits(self, vectors: Tensor, paths: Tensor, places: Tensor | int) -> tuple[Tensor, Tensor]:
        branches = self.branches((paths + 1024 * places) % _BRANCHES)
        scale, shift, bias, blind = branches.split(_BRANCH_PARTS, -1)
        return self.digit((self.narrow(vectors) * (scale + _FIRST_SCALE) + shift).relu()) + bias, blind

    def _log_chances(self, logits: Tensor, blind: Tensor, choices: Tensor | None = None) -> Tensor:
        """The log-probability of every choice in each row of `logits`, or only of `choices`."""
        sure, unsure = logits.float().log_softmax(-1), blind.float().log_softmax(-1)
        if choices is not None:
            sure = sure.gather(1, choices[:, None])[:, 0]
            unsure = unsure[choices] if unsure.ndim == 1 else unsure.gather(1, choices[:, None])[:, 0]
        if self.training:
            # Each learns alone. Through their mixture, a choice once ruled out would get no gradient.
            return sure + (unsure - unsure.detach())
        return torch.logaddexp(sure + math.log1p(-_DOUBT), unsure + math.log(_DOUBT))


def draw(logits: Tensor, temperature: float, generator: torch.Generator | None = None) -> Tensor:
    """An index from each row of `logits`. A temperature of 0 takes the likeliest."""
    if not 0 <= temperature < math.inf:
        raise ValueError(f"temperature must be 0 or more, not {temperature}.")
    if temperature < 1e-6:
        return logits.argmax(-1)
    return torch.multinomial((logits.float() / temperature).softmax(-1), 1, generator=generator)[:, 0]
