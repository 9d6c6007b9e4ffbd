"""The spelling head."""

import math

import pytest
import torch

from tokun_torch import Alignment, SpellingHead, detokenize, tokenize
from tokun_torch.characters import CharacterSoftmax
from tokun_torch.text import character_mask, to_code_points


@torch.no_grad()
def test_the_probabilities_of_all_code_points_sum_to_one() -> None:
    softmax, vector = CharacterSoftmax(4).eval(), 3 * torch.randn(1, 4)
    bits = torch.cat(
        [softmax(vector.expand(2**14, -1), part) for part in torch.arange(0x110000).split(2**14)]
    )
    assert bits.isfinite().all()
    assert float(torch.exp2(-bits.double()).sum()) == pytest.approx(1, abs=1e-5)


@torch.no_grad()
def test_samples_follow_the_scored_distribution() -> None:
    softmax, vectors = CharacterSoftmax(4).eval(), torch.randn(1, 4).expand(20_000, -1)
    softmax.lead.bias[[65, 128, 189, 190, 204, 205, 208]] += 6  # the ends of each range
    softmax.digit.bias[[0, 63]] += 7
    characters, counts = softmax.sample(vectors, 1).unique(return_counts=True)
    expected = len(vectors) * torch.exp2(-softmax(vectors[: len(characters)], characters))
    assert ((counts - expected).abs() < 5 * expected.sqrt() + 3).all()
    assert {0x80, 0xFFF, 0x1000, 0xFFFF, 0x10000, 0x10FFFF} <= set(characters.tolist())


@torch.no_grad()
def test_a_surprise_has_a_bounded_cost() -> None:
    softmax = CharacterSoftmax(4).eval()
    softmax.lead.bias[ord("a")] += 100
    expected, typo = softmax(torch.zeros(2, 4), torch.tensor([ord("a"), ord("b")])).tolist()
    assert expected < 0.01
    assert typo == pytest.approx(math.log2(209 / 0.005))


def test_a_character_that_was_ruled_out_can_still_be_learned() -> None:
    softmax = CharacterSoftmax(4)
    softmax.lead.bias.data[ord("b")] = -100
    softmax(torch.zeros(1, 4), torch.tensor([ord("b")])).sum().backward()
    for weight in (softmax.lead.bias, softmax.blind_lead):
        assert weight.grad is not None
        assert weight.grad[ord("b")] < -1


@pytest.mark.parametrize("align", ["fixed", "words"])
def test_the_head_learns_to_spell_any_code_point(align: Alignment) -> None:
    text = "unité 单位。\0🙂\ud800 \U0010ffff" + "x" * 20
    tokens = tokenize(text, align)
    head, states = SpellingHead(16, align, rows=512), torch.randn(len(tokens), 16)
    optimizer = torch.optim.Adam(head.parameters(), 0.003)
    for _ in range(100):
        optimizer.zero_grad()
        head.loss(states, tokens).backward()
        optimizer.step()
    assert detokenize(head.sample(states, 0), align=align) == text


def test_the_head_counts_characters_and_not_padding() -> None:
    head, states, tokens = SpellingHead(8, "words").eval(), torch.randn(2, 8), tokenize("to be\n", "words")
    bits = head(states, tokens)
    assert (bits > 0).sum(1).tolist() == [3, 3]
    torch.testing.assert_close(head.loss(states, tokens), bits.sum() / 6)
    assert not character_mask(to_code_points(head.sample(torch.randn(5, 40, 8))), "words").all()
    with pytest.raises(ValueError, match="a row for each"):
        head(states[:1], tokens)
    with pytest.raises(ValueError, match="goes on after a separator"):
        head(states[:1], tokenize("to be\n"))
    with pytest.raises(ValueError, match="temperature"):
        head.sample(states, -1)


def test_a_padded_batch_costs_what_its_texts_do() -> None:
    head, texts = SpellingHead(8, "words").eval(), tokenize(["to be or not to be ", "é "], "words")
    tokens = torch.nn.utils.rnn.pad_sequence(texts, batch_first=True, padding_value=255)
    mask = torch.tensor([[1] * 6, [1] + [0] * 5])
    states = torch.randn(2, 6, 8).masked_fill(mask[..., None] == 0, torch.nan)
    bits = head(states[0], texts[0]).sum() + head(states[1, :1], texts[1]).sum()
    loss = head.loss(states, tokens, mask)
    torch.testing.assert_close(loss, bits / 21)
    torch.testing.assert_close(head(states, tokens, mask).sum(), bits)
    loss.backward()
    assert all(weight.grad is not None and weight.grad.isfinite().all() for weight in head.parameters())
    with pytest.raises(ValueError, match="one value for each"):
        head.loss(states, tokens, mask[0])
