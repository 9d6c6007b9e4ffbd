"""The frozen weights are the shipped ones, however a model is built or loaded."""

import copy

import pytest
import torch
import transformers as hf
from torch import nn
from torch.testing import assert_close

from tokun_torch import Decoder, Encoder, SpellingHead, tokenize

TOKENS = tokenize("Une unité lexicale 🙂")


class BareConfig(hf.PreTrainedConfig):
    model_type = "bare"


class Bare(hf.PreTrainedModel):
    config_class = BareConfig

    def __init__(self, config):
        super().__init__(config)
        self.project = nn.Linear(256, 8)
        self.add_layers()
        self.post_init()

    def add_layers(self):
        pass


class Wrapper(Bare):
    def add_layers(self):
        self.encoder = Encoder.load()
        self.decoder = Decoder.load()
        self.head = SpellingHead(8, "fixed", rows=64)


@pytest.fixture(autouse=True)
def empty_tensors_are_nan():
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)


def assert_shipped(model):
    assert_close(model.encoder.state_dict(), Encoder.load().state_dict(), atol=0, rtol=0)
    assert torch.equal(model.decoder(model.encoder(TOKENS)), TOKENS)


def test_from_a_checkpoint_that_lacks_them(tmp_path):
    Bare(BareConfig()).save_pretrained(tmp_path)
    model = Wrapper.from_pretrained(tmp_path)
    assert_shipped(model)
    assert not model.head.softmax.blind_lead.any()
    assert all(weight.isfinite().all() for weight in model.parameters())


def test_from_a_checkpoint_that_has_them_wrong(tmp_path):
    saved = Wrapper(BareConfig())
    saved.encoder.kernel.fill_(3457.7)
    saved.head.softmax.blind_lead.data.fill_(2)
    saved.save_pretrained(tmp_path)
    model = Wrapper.from_pretrained(tmp_path)
    assert_shipped(model)
    assert (model.head.softmax.blind_lead == 2).all()
    model.load_state_dict(saved.state_dict())
    assert_shipped(model)


def test_from_the_meta_device():
    with torch.device("meta"):
        model = Wrapper(BareConfig())
    assert_shipped(model)
    assert_shipped(model.to_empty(device="cpu"))
    assert_shipped(copy.deepcopy(model.to("meta")).to_empty(device="cpu"))


def test_after_a_cast_and_back():
    model = Wrapper(BareConfig()).bfloat16()
    assert model.encoder(TOKENS).dtype == torch.bfloat16
    assert_shipped(model.float())
