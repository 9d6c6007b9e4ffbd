"""What earlier releases saved. The fixtures may be added to, never changed."""

import json

import pytest
import torch
from safetensors.torch import load_file

from tokun_torch import Encoder, SpellingHead, detokenize, tokenize
from tokun_torch.hf import TokunForCausalLM

from corpora import ROOT

FIXTURES = ROOT / "test/compatibility/fixtures"


def test_an_encoder_and_a_spelling_head_from_0_2():
    expected = json.loads((FIXTURES / "torch-0.2/expected.json").read_bytes())
    encoder, head = Encoder.load(), SpellingHead(256, "words", hidden=8, rows=64, row_width=8).eval()
    model = torch.nn.ModuleDict({"encoder": encoder, "head": head})
    model.load_state_dict(load_file(FIXTURES / "torch-0.2/model.safetensors"))
    tokens = tokenize(expected["text"], "words")
    states = encoder(tokens)[:-1]
    assert head(states, tokens[1:]).sum(1).tolist() == pytest.approx(expected["bits"], abs=1e-3)
    assert detokenize(head.sample(states, 0), align="words") == expected["sample"]


def test_a_language_model_from_0_3():
    expected = json.loads((FIXTURES / "torch-0.3/expected.json").read_bytes())
    model = TokunForCausalLM.from_pretrained(FIXTURES / "torch-0.3")
    logits = model(torch.tensor([list(expected["text"].encode())])).logits
    assert logits[0, :, 0].tolist() == pytest.approx(expected["logits"], abs=1e-3)
