"""Tiny backbones, and tokun models around them."""

import transformers as hf

from tokun_torch.hf import TokunConfig, TokunForCausalLM

SIZES = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "initializer_range": 0.3}
LLAMA = {**SIZES, "intermediate_size": 32, "num_key_value_heads": 1}
BACKBONES = {
    "llama": lambda: hf.LlamaConfig(**LLAMA),
    "gpt2": lambda: hf.GPT2Config(**SIZES, n_positions=256),
    "bert": lambda: hf.BertConfig(**SIZES, intermediate_size=32),
    "sliding window": lambda: hf.MistralConfig(**LLAMA, sliding_window=3),
    "alibi": lambda: hf.BloomConfig(**SIZES),
    "recurrent": lambda: hf.MambaConfig(hidden_size=16, num_hidden_layers=1, initializer_range=0.3),
}
DECODERS = [name for name in BACKBONES if name != "bert"]
ODD_DECODERS = {
    "gpt_neox": lambda: hf.GPTNeoXConfig(**SIZES, intermediate_size=16),
    "narrow opt": lambda: hf.OPTConfig(**SIZES, ffn_dim=16, word_embed_proj_dim=8),
    "roberta": lambda: hf.RobertaConfig(**SIZES, intermediate_size=16, is_decoder=True),
    "rwkv": lambda: hf.RwkvConfig(hidden_size=16, num_hidden_layers=2),
    "hybrid": lambda: hf.Lfm2Config(**LLAMA, layer_types=["conv", "full_attention"]),
}
ALIGNS = ["fixed", "words"]
TEXTS = [
    "Everyone has the right to life, liberty and security of person.",
    "人人有权享有生命、自由和人身安全。任何人不得使为奴隶或奴役🙂",
    "Каждый человек имеет право",
    "é",
]


def tiny_config(backbone="llama", align="words", **settings):
    sizes = {"head_size": 32, "head_rows": 4096, "word_rows": 512, "row_size": 16}
    return TokunConfig(backbone=(BACKBONES | ODD_DECODERS)[backbone](), align=align, **sizes, **settings)


def tiny_model(backbone="llama", align="words"):
    return TokunForCausalLM(tiny_config(backbone, align)).eval()
