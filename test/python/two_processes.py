"""One of two ranks under DDP. Each has its own text, and must get the mean of the two gradients."""

import copy
import sys

import torch
from torch import distributed
from torch.nn.parallel import DistributedDataParallel

from tokun_torch import SpellingHead, tokenize
from tokun_torch.hf import TokunForSequenceClassification

from backbones import TEXTS, tiny_config, tiny_model


def language_loss(model, text):
    ids = torch.tensor([list(text.encode())])
    return model(ids, labels=ids).loss


def class_loss(model, text):
    return model(torch.tensor([list(text.encode())]), labels=torch.tensor([1])).loss


def spelling_loss(head, text):
    tokens = tokenize(text, "words")
    return head(torch.ones(len(tokens), 8), tokens, reduction="mean")


def check(model, loss, rank):
    texts = [TEXTS[0], TEXTS[3]]  # the second completes no token
    alone = copy.deepcopy(model.eval())
    shared = DistributedDataParallel(model)
    for _ in range(2):  # a weight that is never used stops the second step
        loss(shared, texts[rank]).backward()
    sum(loss(alone, text) for text in texts).backward()
    for weight, expected in zip(model.parameters(), alone.parameters(), strict=True):
        torch.testing.assert_close(weight.grad, expected.grad)


if __name__ == "__main__":
    rank = int(sys.argv[1])
    distributed.init_process_group("gloo", init_method=f"file://{sys.argv[2]}", rank=rank, world_size=2)
    torch.manual_seed(0)
    check(tiny_model("llama"), language_loss, rank)
    check(tiny_model("gpt2", "fixed"), language_loss, rank)
    check(TokunForSequenceClassification(tiny_config("bert")), class_loss, rank)
    check(SpellingHead(8, "words", rows=64), spelling_loss, rank)
    distributed.destroy_process_group()
