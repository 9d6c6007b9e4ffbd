"""What makes the benchmark's comparison fair."""

import math

import pytest
import torch

from corpora import declaration, with_typos
from models import build
from optimizers import RowAdagrad
from run import MODELS, Run
from training import batches

TEXT = declaration("eng") + declaration("rus") + declaration("jpn")


@pytest.mark.parametrize("name", MODELS["english"])
def test_every_model_pays_once_for_each_id(name: str) -> None:
    run = Run(name, TEXT, 1)
    model, tokenizer, _, _ = run.contender
    for weight in model.lm_head.parameters():
        weight.data.zero_()
    text = with_typos(declaration("eng"))[:3000]
    ids = run.contender.encode(text).tolist()
    assert ids == tokenizer(text).input_ids
    assert tokenizer.decode(ids) == text
    # A uniform model would be hedged, which the training flag of the outer module turns off.
    model.register_forward_pre_hook(lambda module, _: setattr(module, "training", True))
    assert run.bits(text) == pytest.approx(len(ids) * math.log2(len(tokenizer)), rel=1e-5)


@torch.no_grad()
def test_the_models_without_an_input_lack_just_that() -> None:
    def differs(name: str, tokens: list[str], words: list[list[int]]) -> bool:
        first, second = build(name, TEXT).model.eval().model.reader(tokens, words)
        return not torch.allclose(first, second)

    names = ("words", "rows", "zeros")
    assert [differs(name, ["a", "b"], [[1], [1]]) for name in names] == [True, False, False]
    assert [differs(name, ["a", "a"], [[1], [2]]) for name in names] == [True, True, False]


@pytest.mark.parametrize("length", [5, 6, 9, 10, 103])
def test_a_pass_shows_no_token_twice(length: int) -> None:
    stream = batches(torch.arange(length), window=5, batch=4)
    for _ in range(10):
        windows = next(stream)
        while windows.numel() < length - 8:  # a pass leaves out less than a window at each end
            windows = torch.cat([windows, next(stream)])
        assert (windows.diff() == 1).all()
        assert windows.unique().numel() == windows.numel() > 0


def test_unused_rows_fade() -> None:
    table = torch.nn.Embedding.from_pretrained(torch.ones(2, 3), freeze=False, sparse=True)
    optimizer = RowAdagrad(table.parameters(), {"lr": 0.1})
    for _ in range(64):
        optimizer.zero_grad()
        (-table(torch.tensor([0])).sum()).backward()
        optimizer.step()
    used, unused = table.weight[:, 0].tolist()
    assert used > 1 > unused > 0.8
