"""Trains distilgpt2 to predict each next embedding of a corpus, and prints the falling loss.

    pip install numpy torch transformers
    python train_gpt2.py DIR [--steps 30]

It shows the wiring: shards -> linear projection -> inputs_embeds -> linear head -> the next embedding.
"""

import argparse

import numpy as np
import torch
from read_corpus import Corpus
from transformers import AutoModel


class NextEmbedding(torch.nn.Module):
    def __init__(self, dim):
        super().__init__()
        self.gpt = AutoModel.from_pretrained("distilbert/distilgpt2")
        self.gpt.wte = None  # the projection takes the place of its vocabulary
        width = self.gpt.config.hidden_size
        self.projection = torch.nn.Linear(dim, width)
        self.head = torch.nn.Linear(width, dim)
        torch.nn.init.normal_(self.projection.weight, std=0.005)  # about the size of GPT-2's own embeddings
        torch.nn.init.zeros_(self.head.weight)

    def forward(self, embeddings, mask):
        output = self.gpt(inputs_embeds=self.projection(embeddings), attention_mask=mask, use_cache=False)
        return self.head(output.last_hidden_state)


def draw_batch(corpus, numbers, random, size=8, context=32):
    """Windows of up to `context + 1` tokens, padded with zeros, and a mask of the real ones."""
    embeddings = torch.zeros(size, context + 1, corpus.manifest["dim"])
    mask = torch.zeros(size, context + 1, dtype=torch.bool)
    for row, number in enumerate(random.choice(numbers, size)):
        tokens = corpus[number].embeddings
        window = tokens[random.integers(max(len(tokens) - context, 1)) :][: context + 1]
        embeddings[row, : len(window)] = torch.from_numpy(window)
        mask[row, : len(window)] = True
    return embeddings, mask


def loss_of(model, embeddings, mask):
    predicted = model(embeddings[:, :-1], mask[:, :-1])
    return torch.nn.functional.mse_loss(predicted[mask[:, 1:]], embeddings[:, 1:][mask[:, 1:]])


def main(folder, steps):
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    corpus = Corpus(folder)
    sample = random.choice(len(corpus), min(len(corpus), 5000), replace=False)
    numbers = [number for number in sample if len(corpus[number].embeddings) > 1]
    if len(numbers) < 10:
        raise SystemExit("The corpus needs at least 10 documents of two tokens or more.")
    held_out = draw_batch(corpus, numbers[: len(numbers) // 10], random, size=32)

    model = NextEmbedding(corpus.manifest["dim"])
    optimizer = torch.optim.AdamW(model.parameters(), lr=2e-4)
    for step in range(steps + 1):
        if step % 10 == 0 or step == steps:
            with torch.no_grad():
                print(f"step {step:3}  held-out loss {loss_of(model.eval(), *held_out):.4f}", flush=True)
        if step < steps:
            optimizer.zero_grad()
            loss_of(model.train(), *draw_batch(corpus, numbers[len(numbers) // 10 :], random)).backward()
            optimizer.step()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--steps", type=int, default=30)
    main(**vars(parser.parse_args()))
