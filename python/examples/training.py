"""A small model, and a loop that trains any causal model of transformers for a given amount of CPU time."""

import math
import time
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from transformers import LlamaConfig

from tokun_torch import Alignment
from tokun_torch.hf import TokunConfig, TokunForCausalLM

from optimizers import Muon, RowAdagrad

CONTEXT_CHARACTERS, BATCH, RATE = 256, 16, 3e-3


def small_llama(**changes: int) -> LlamaConfig:
    """A backbone that learns the most in a few minutes on one core."""
    settings = {"hidden_size": 96, "intermediate_size": 256, "num_hidden_layers": 1, "num_attention_heads": 4}
    return LlamaConfig(**(settings | changes), bos_token_id=None, eos_token_id=None)


def small_model(align: Alignment, **backbone: int) -> TokunForCausalLM:
    """Its tables are four and two times the default size, which costs little with sparse gradients."""
    config = TokunConfig(backbone=small_llama(**backbone), align=align, head_rows=2**18, word_rows=2**16)
    return TokunForCausalLM(config)


def byte_ids(text: str) -> Tensor:
    """The tokenizer's ids, in one byte each, for a text too long to keep its offsets."""
    return torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8)


def window_for(text: str, ids: Tensor) -> int:
    """How many of a text's ids hold `CONTEXT_CHARACTERS`, on average."""
    return round(CONTEXT_CHARACTERS * len(ids) / len(text))


def optimizers_for(model: nn.Module, rate: float) -> list[torch.optim.Optimizer]:
    """Each kind of weight gets the optimizer, and the multiple of `rate`, that suits it."""
    hashed_tables: list[Tensor] = []
    tables: list[Tensor] = []
    matrices: list[Tensor] = []
    others: list[Tensor] = []
    for name, module in model.named_modules():
        for weight in module.parameters(recurse=False):
            if isinstance(module, nn.EmbeddingBag):
                module.sparse = True
                hashed_tables.append(weight)
            elif isinstance(module, nn.Embedding):
                tables.append(weight)
            elif weight.ndim == 2 and name != "lm_head":
                matrices.append(weight)
            else:
                others.append(weight)
    groups = [
        {"params": others, "lr": rate, "weight_decay": 0.1},
        {"params": tables, "lr": 10 * rate, "weight_decay": 0.01},
    ]
    return [
        torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True),
        Muon([{"params": matrices}], {"lr": 2.5 * rate}),
        RowAdagrad([{"params": hashed_tables}], {"lr": 20 * rate}),
    ]


def batches(ids: Tensor, window: int, batch: int) -> Iterator[Tensor]:
    """Passes over the text again and again, each time in newly cut windows and a new order."""
    places = torch.arange(window)
    while True:
        first = int(torch.randint(min(window, len(ids) - window + 1), ()))
        starts = first + window * torch.randperm((len(ids) - first) // window)
        for chosen in starts.split(batch):
            yield ids[chosen[:, None] + places].long()


def train(
    model: nn.Module, ids: Tensor, window: int, batch: int, rate: float, seconds: float
) -> Iterator[float]:
    """Trains for `seconds` of CPU time. Yields the time spent, after each step."""
    optimizers = optimizers_for(model, rate)
    peaks = [(group, group["lr"]) for optimizer in optimizers for group in optimizer.param_groups]
    windows = batches(ids, window, batch)
    spent = 0.0
    while spent < seconds:
        start = time.process_time()
        for group, peak in peaks:
            group["lr"] = peak * min(spent / seconds / 0.03, (1 - spent / seconds) / 0.7, 1)
        model.train().zero_grad()
        inputs = next(windows)
        model(inputs, labels=inputs, use_cache=False).loss.backward()
        for optimizer in optimizers:
            optimizer.step()
        spent += time.process_time() - start
        yield spent


@torch.no_grad()
def score(model: nn.Module, ids: Tensor, window: int) -> float:
    """The bits of all ids but the first, each counted once. Windows overlap by one id."""
    model.eval()
    whole = (len(ids) - 1) // (window - 1) * (window - 1)
    groups = [ids[None, whole:]]
    if whole:
        groups += ids.unfold(0, window, window - 1).split(16)
    nats = 0.0
    for inputs in groups:
        logits = model(inputs.long(), use_cache=False).logits[:, :-1]
        nats += float(
            nn.functional.cross_entropy(logits.flatten(0, 1), inputs[:, 1:].flatten().long(), reduction="sum")
        )
    return nats / math.log(2)
