"""What a model computes from bytes: its cuts, what each logit may depend on, and its loss."""

import math
import random

import pytest
import torch
import transformers as hf
from torch.testing import assert_close

from tokun_torch import SEPARATORS, Encoder, tokenize
from tokun_torch.hf import TokunConfig, TokunForCausalLM, TokunForSequenceClassification, load_tokenizer
from tokun_torch.hf.scan import Tail, scan
from tokun_torch.hf.utf8 import allowed_after
from tokun_torch.text import to_tokens

from backbones import ALIGNS, DECODERS, TEXTS, tiny_config, tiny_model
from corpora import declaration


def ids_of(text):
    return torch.tensor([list(text.encode() if isinstance(text, str) else text)])


def random_texts(count):
    rng = random.Random(0)
    for _ in range(count):
        alphabet = "abé单🙂\0" * rng.choice([1, 5, 100]) + SEPARATORS
        yield "".join(rng.choices(alphabet, k=rng.randrange(1, 90)))


@pytest.mark.parametrize("align", ALIGNS)
def test_bytes_are_cut_as_tokenize_cuts_at_once_or_one_by_one(align):
    for text in random_texts(100):
        data = text.encode()
        assert torch.equal(to_tokens(scan(Tail(), data, align, final=True).tokens[1:]), tokenize(text, align))
        whole = scan(Tail(), data, align)
        tail, words = Tail(), []
        for at in range(len(data)):
            step = scan(tail, data[at : at + 1], align)
            tail = step.tail
            words += step.words
            assert (step.hashes[0] == whole.hashes[at]).all()
            assert tail.tokens == whole.completed[at]
        assert (words, tail) == (whole.words, whole.tail)


def test_the_backbone_reads_tokuns_embeddings():
    encoder = Encoder.load()
    expected = encoder(tokenize("to be ", "words")) - encoder(to_tokens([""]))
    assert_close(4 * tiny_model().model.reader.embed(["to ", "be "]), expected)


@pytest.mark.parametrize("align", ALIGNS)
@pytest.mark.parametrize("backbone", ["llama", "gpt2"])
@torch.no_grad()
def test_no_logit_depends_on_a_later_byte(backbone, align):
    model = tiny_model(backbone, align)
    model.lm_head.weight *= 8  # so sure and so wrong that it hedges on part of the text
    ids = ids_of("to be, 生命、自由🙂 and incomprehensibilities of право")
    logits = model(ids).logits
    for end in range(1, ids.shape[1]):
        assert_close(model(ids[:, :end]).logits, logits[:, :end], atol=1e-3, rtol=0)


@pytest.mark.parametrize("align", ALIGNS)
@torch.no_grad()
def test_a_logit_depends_on_text_beyond_the_heads_reach(align):
    model = tiny_model(align=align).model
    first, second = (model(ids_of(word + TEXTS[0])).last_hidden_state[0, -1] for word in ("cat ", "dog "))
    assert (first - second).abs().max() > 1e-3


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("align", ALIGNS)
@pytest.mark.parametrize("backbone", DECODERS)
@torch.no_grad()
def test_padding_changes_no_logit_and_no_loss(backbone, align, side):
    model = tiny_model(backbone, align)
    batch = load_tokenizer(padding_side=side)([*TEXTS, ""], padding=True, return_tensors="pt")
    ids = batch.input_ids.masked_fill(batch.attention_mask == 0, 0xFF)
    output = model(ids, batch.attention_mask, labels=ids)
    nats = 0
    for text, logits, mask in zip(TEXTS, output.logits, batch.attention_mask, strict=False):
        alone = model(ids_of(text)).logits[0]
        assert_close(logits[mask.bool()], alone, atol=1e-4, rtol=0)
        nats += torch.nn.functional.cross_entropy(alone[:-1], ids_of(text)[0, 1:], reduction="sum")
    assert_close(output.loss, nats / sum(len(text.encode()) - 1 for text in TEXTS))


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("align", ALIGNS)
@pytest.mark.parametrize("backbone", ["llama", "gpt2", "bert"])
@torch.no_grad()
def test_padding_changes_no_class_and_the_last_byte_does(backbone, align, side):
    model = TokunForSequenceClassification(tiny_config(backbone, align, num_labels=3)).eval()
    texts = [*TEXTS, TEXTS[0][:-1] + "?"]
    logits = model(**load_tokenizer(padding_side=side)(texts, padding=True, return_tensors="pt")).logits
    assert_close(logits, torch.cat([model(ids_of(text)).logits for text in texts]), atol=1e-4, rtol=0)
    assert (logits[0] - logits[-1]).abs().max() > 1e-4


@torch.no_grad()
def test_packed_texts_do_not_see_each_other():
    model, tokenizer = tiny_model(), load_tokenizer()
    rows = [tokenizer(text, truncation=True, max_length=40) for text in TEXTS]
    packed = model(**hf.DataCollatorWithFlattening()(rows))
    padded = model(**hf.DataCollatorForLanguageModeling(tokenizer, mlm=False)(rows))
    assert_close(packed.loss, padded.loss)


@torch.no_grad()
def test_labels_of_minus_100_are_not_scored():
    model, ids = tiny_model(), ids_of(TEXTS[0])
    labels = ids.clone()
    labels[0, :-2] = -100
    output = model(ids, labels=labels)
    assert_close(output.loss, torch.nn.functional.cross_entropy(output.logits[0, -3:-1], ids[0, -2:]))
    assert model(ids, labels=torch.full_like(ids, -100)).loss == 0


@pytest.mark.parametrize(
    ("data", "at"),
    [
        (b"ab\xff", 2),
        (b"a\x80", 1),
        (b"\x80\x80\x80\x80", 3),
        (b"one two \xe5\x8dx", 8),
        (b"\xe5\x8d\0a", 0),
        (b"\xc0\xaf", 0),
        (b"a\xed\xa0", 1),
        (b"\xf4\x90\x80\x80", 0),
    ],
)
def test_bytes_that_are_not_utf8_are_refused(data, at):
    with pytest.raises(ValueError, match=f"not UTF-8.* at byte {at} "):
        tiny_model()(ids_of(data))


@torch.no_grad()
def test_a_window_may_start_and_end_inside_a_character():
    model, data = tiny_model(), "🙂 单位 🙂".encode()
    for cut in (1, 2, 3):
        logits = model(ids_of(data[cut:-cut])).logits
        padded = model(ids_of(data[cut:-cut] + b"\0\0")).logits  # as lm-eval pads, with no mask
        assert_close(padded[:, :-2], logits)


def test_the_allowed_bytes_are_exactly_utf8s():
    def count(start):
        following = [start + bytes([byte]) for byte in allowed_after(start).nonzero()[0]]
        if start and allowed_after(start)[0]:
            return len(start.decode())
        if len(start) >= 2 and len(following[0].decode(errors="ignore")) == 1:
            return len(b"".join(following).decode())
        return sum(map(count, following))

    assert count(b"") == 0x110000 - 0x800


@pytest.mark.parametrize("language", ["kat", "hin", "kor", "eng"])
@torch.no_grad()
def test_a_model_that_is_sure_and_wrong_pays_less_than_8_bits_a_byte(language):
    model, ids = tiny_model(), ids_of(declaration(language)[:3000])
    model.lm_head.bias[ord("~")] = 30
    output = model(ids, labels=ids)
    assert output.loss / math.log(2) < 8
    assert_close(output.logits[0, 10:].exp().sum(-1), torch.ones(ids.shape[1] - 10))
    assert model.train()(ids, labels=ids).loss > 25


def test_bad_settings_and_inputs_are_refused():
    with pytest.raises(TypeError, match="from_backbone"):
        TokunConfig(backbone="gpt2")
    with pytest.raises(ValueError, match="align must be"):
        tiny_config(align="word")
    with pytest.raises(ValueError, match="t5 is both"):
        TokunConfig(backbone=hf.T5Config())
    with pytest.raises(ValueError, match="not tokun-other"):
        tiny_config(encoder_model="tokun-other")
    with pytest.raises(ValueError, match="would see what it predicts"):
        TokunForCausalLM(tiny_config("bert"))
    model, ids = tiny_model("gpt2"), ids_of("text")
    with pytest.raises(ValueError, match="from 0 to 255"):
        model(ids + 256)
    with pytest.raises(ValueError, match="not empty"):
        model(ids[:, :0])
    with pytest.raises(ValueError, match="must cover"):
        model(ids, torch.ones(1, 3))
    with pytest.raises(ValueError, match="does not take inputs_embeds"):
        model(ids, inputs_embeds=torch.zeros(1, 4, 16))
    with pytest.raises(ValueError, match="has 256 positions"):
        model(ids_of("a " * 256))
