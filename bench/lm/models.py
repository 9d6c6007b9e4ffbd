"""The benchmark's models. All have the same backbone, and are used through the same calls of transformers."""

from functools import cache
from typing import Any, NamedTuple

import torch
from tokenizers import ByteLevelBPETokenizer
from torch import Tensor
from transformers import LlamaForCausalLM, PreTrainedTokenizerFast

from tokun_torch import DIM, tokenize
from tokun_torch.hf import TokunForCausalLM, load_tokenizer

from training import BATCH, RATE, byte_ids, small_llama, small_model

VOCABULARY = 4096


class Contender(NamedTuple):
    """A model, its tokenizer, and the batch size and learning rate that suit it."""

    model: Any
    tokenizer: Any
    batch: int
    rate: float

    def encode(self, text: str) -> Tensor:
        if isinstance(self.model, TokunForCausalLM):
            return byte_ids(text)
        return torch.tensor(self.tokenizer(text)["input_ids"])

    def steps(self, text: str) -> int:
        """How often the backbone runs for a text."""
        if isinstance(self.model, TokunForCausalLM):
            return len(tokenize(text, self.model.config.align))
        return len(self.encode(text))

    def weights(self) -> int:
        return sum(weight.numel() for weight in self.model.parameters())


@cache
def learn_bpe(text: str) -> Any:
    """Merges start from the 256 bytes, so that any text has tokens."""
    bpe = ByteLevelBPETokenizer()
    bpe.train_from_iterator(text.splitlines(keepends=True), VOCABULARY, show_progress=False)
    return PreTrainedTokenizerFast(tokenizer_object=bpe, model_input_names=["input_ids", "attention_mask"])


def build(name: str, text: str, **backbone: int) -> Contender:
    """An untrained model. `rows` is `words` without the embeddings, and `zeros` is `fixed` with no input."""
    if name == "bpe":
        tokenizer = learn_bpe(text)
        llama = LlamaForCausalLM(small_llama(vocab_size=len(tokenizer), **backbone))
        return Contender(llama, tokenizer, batch=8, rate=0.005)
    model = small_model("words" if name in ("words", "rows") else "fixed", **backbone)
    reader = model.model.reader
    if name == "rows":
        reader.embed = lambda tokens: torch.zeros(len(tokens), DIM)  # type: ignore[method-assign]
    if name == "zeros":
        width = reader.project.out_features
        reader.forward = lambda tokens, words: torch.zeros(len(tokens), width)  # type: ignore[method-assign]
    return Contender(model, load_tokenizer(), BATCH, RATE)
