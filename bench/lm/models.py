"""The benchmark's models. All have the same backbone, and are used through the same calls of transformers."""

from functools import cache
from typing import Any, NamedTuple

import torch
from tokenizers import ByteLevelBPETokenizer
from torch import Tensor
from transformers import LlamaForCausalLM, PreTrainedTokenizerFast

from tokun_torch import DIM
from tokun_torch.hf import TokunConfig, TokunForCausalLM, load_tokenizer

from training import small_llama

NAMES = ("words", "fixed", "rows", "zeros", "bpe")
VOCABULARY = 4096
TABLES = {"head_rows": 2**18, "word_rows": 2**16}


class Contender(NamedTuple):
    model: Any
    tokenizer: Any

    def encode(self, text: str) -> Tensor:
        if isinstance(self.model, TokunForCausalLM):  # what the tokenizer gives, without its offsets' memory
            return torch.frombuffer(bytearray(text.encode()), dtype=torch.uint8)
        return torch.tensor(self.tokenizer(text)["input_ids"])

    @property
    def backbone(self) -> Any:
        base = self.model.base_model
        return getattr(base, "backbone", base)


@cache
def learn_bpe(text: str, vocabulary: int) -> Any:
    """Merges start from the 256 bytes, so that any text has tokens."""
    bpe = ByteLevelBPETokenizer()
    bpe.train_from_iterator(text.splitlines(keepends=True), vocabulary, show_progress=False)
    return PreTrainedTokenizerFast(tokenizer_object=bpe, model_input_names=["input_ids", "attention_mask"])


def build(name: str, text: str, vocabulary: int = VOCABULARY, **backbone: int) -> Contender:
    """An untrained model. `rows` is `words` without the embeddings, and `zeros` is `fixed` with no input."""
    if name == "bpe":
        tokenizer = learn_bpe(text, vocabulary)
        return Contender(LlamaForCausalLM(small_llama(vocab_size=len(tokenizer), **backbone)), tokenizer)
    align = "words" if name in ("words", "rows") else "fixed"
    model = TokunForCausalLM(TokunConfig(backbone=small_llama(**backbone), align=align, **TABLES))
    reader = model.model.reader
    if name == "rows":
        reader.embed = lambda tokens: torch.zeros(len(tokens), DIM)
    if name == "zeros":
        reader.forward = lambda tokens, words: torch.zeros(len(tokens), reader.project.out_features)
    return Contender(model, load_tokenizer())
