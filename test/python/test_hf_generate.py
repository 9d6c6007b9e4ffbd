"""`generate`, with its cache and without."""

import pytest
import torch
import transformers as hf
from torch.testing import assert_close

from tokun_torch import tokenize
from tokun_torch.hf import load_tokenizer

from backbones import ALIGNS, DECODERS, ODD_DECODERS, TEXTS, tiny_model

TOKENIZER = load_tokenizer(padding_side="left")
PROMPTS = TOKENIZER(["The Governm", *TEXTS[1:]], padding=True, return_tensors="pt")
WAYS = {"greedy": {}, "sampling": {"do_sample": True}, "beams": {"num_beams": 3}}


def wordy_model(backbone="llama", align="words"):
    """It often writes a space, so that rows complete their tokens at different steps."""
    model = tiny_model(backbone, align)
    model.lm_head.weight.data *= 4
    model.lm_head.bias.data[ord(" ")] = 2
    return model


def generate(model, **settings):
    torch.manual_seed(0)
    return model.generate(**PROMPTS, max_new_tokens=30, **settings)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("align", ALIGNS)
@pytest.mark.parametrize("backbone", DECODERS)
def test_the_cache_changes_nothing(backbone, align, way):
    model = wordy_model(backbone, align)
    settings = {"return_dict_in_generate": True, "output_logits": True, **WAYS[way]}
    cached, plain = (generate(model, use_cache=use, **settings) for use in (True, False))
    assert torch.equal(cached.sequences, plain.sequences)
    assert_close(cached.logits, plain.logits, atol=2e-3, rtol=0)


@pytest.mark.parametrize("backbone", ODD_DECODERS)
def test_the_cache_changes_nothing_in_odd_decoders(backbone):
    test_the_cache_changes_nothing(backbone, "words", "beams")


@pytest.mark.parametrize("align", ALIGNS)
def test_a_row_of_a_batch_writes_what_it_would_alone(align):
    model = wordy_model(align=align)
    for row, ids, mask in zip(generate(model), PROMPTS.input_ids, PROMPTS.attention_mask, strict=True):
        alone = model.generate(ids[mask.bool()][None], max_new_tokens=30)[0]
        assert torch.equal(row[len(ids) - mask.sum() :][: len(alone)], alone)


@pytest.mark.parametrize("align", ALIGNS)
@pytest.mark.parametrize("backbone", ["llama", "recurrent"])
def test_the_backbone_takes_one_step_for_each_token(backbone, align):
    model, steps = wordy_model(backbone, align), []
    model.model.backbone.register_forward_hook(lambda *call: steps.append(call[2][0].shape[1]))
    settings = {"min_new_tokens": 200, "max_new_tokens": 200, "do_sample": True}
    output = model.generate(torch.tensor([[ord("a")]]), return_dict_in_generate=True, **settings)
    tokens = len(tokenize(TOKENIZER.decode(output.sequences[0]), align))
    assert set(steps) == {1}
    assert len(steps) in (tokens - 1, tokens)  # the empty token is one more, and the last is never read
    assert len(output.cache.tails[0].recent) < 64


def test_a_returned_cache_can_be_gone_on_from():
    model = wordy_model()
    first = generate(model, return_dict_in_generate=True)
    more = torch.tensor([list(b" and a b c"), list(b"abcdefghij")] * 2)
    ids = torch.cat([first.sequences, more], 1)
    mask = torch.nn.functional.pad(PROMPTS.attention_mask, (0, 40), value=1)
    settings = {"attention_mask": mask, "max_new_tokens": 20}
    assert torch.equal(model.generate(ids, cache=first.cache, **settings), model.generate(ids, **settings))


@pytest.mark.parametrize(
    "settings",
    [
        {"do_sample": True, "temperature": 50.0, "num_return_sequences": 8},
        {"do_sample": True, "num_beams": 2},
        {"num_beams": 20},
        {"do_sample": True, "eos_token_id": None},
        {"repetition_penalty": 2.0, "min_new_tokens": 7},
    ],
)
def test_it_writes_only_utf8_from_a_prompt_that_ends_anywhere(settings):
    model, data = tiny_model(), "a🙂\U0010ffff\ud7ff\u0800".encode()
    model.lm_head.bias.data[0x80:] = 3
    for end in range(1, len(data) + 1):
        for row in model.generate(torch.tensor([list(data[:end])]), max_new_tokens=7, **settings):
            assert len(bytes(row.tolist()).decode()) > len(data[:end].decode(errors="ignore"))


def test_a_character_with_no_room_ends_the_text():
    model = tiny_model()
    model.lm_head.bias.data[0xE5] = 9
    text = TOKENIZER.decode(model.generate(torch.tensor([[ord("a")]]), max_new_tokens=8)[0])
    assert [len(character.encode()) for character in text] == [1, 3, 3, 1]
    assert text.endswith("\3")


@pytest.mark.parametrize("stop", ["right", "生命", "\n\n", "\2"])
def test_stop_strings(stop):
    script = "> 人人 a right to 生命\n\nuser\2 and more".encode()
    written = tiny_model().generate(
        torch.tensor([[script[0]]]),
        max_length=len(script),
        stop_strings=[stop],
        tokenizer=TOKENIZER,
        prefix_allowed_tokens_fn=lambda _, so_far: [script[len(so_far)]],
    )
    assert TOKENIZER.decode(written[0]) == script.decode().partition(stop)[0] + stop


def test_with_no_prompt_it_starts_from_the_start_character():
    assert tiny_model().generate(max_new_tokens=5)[0, 0] == TOKENIZER.bos_token_id


def test_what_the_cache_cannot_do_is_refused():
    model, ids = tiny_model(), torch.tensor([list(b"to be or not to be")])
    with pytest.raises(ValueError, match="its own cache"):
        model.generate(ids, max_new_tokens=9, cache=hf.DynamicCache())
    with pytest.raises(ValueError, match="assisted"):
        model.generate(ids, max_new_tokens=9, prompt_lookup_num_tokens=2)
