"""A standard fast tokenizer whose ids are the bytes of UTF-8."""

from pathlib import Path
from typing import Any

from tokenizers import Tokenizer, decoders, models, normalizers
from transformers import PreTrainedTokenizerFast
from transformers.convert_slow_tokenizer import bytes_to_unicode

from .utf8 import BOS, EOS, PAD


def load_tokenizer(**options: Any) -> PreTrainedTokenizerFast:
    """The tokenizer of every tokun model. It takes the usual options, such as `padding_side`.

    It adds nothing to a text. Padding, start and end are U+0000, U+0002 and U+0003.

    >>> load_tokenizer()("né")["input_ids"]
    [110, 195, 169]
    """
    # A byte-level vocabulary names each byte by a printable letter. A special token is also looked for in
    # the text, where that letter means itself, so those three are named by their own characters.
    letters = bytes_to_unicode()
    specials = {byte: chr(byte) for byte in (PAD, BOS, EOS)}
    vocabulary = {name: byte for byte, name in (letters | specials).items()}
    renamings = [normalizers.Replace(letters[byte], name) for byte, name in specials.items()]
    plain = Tokenizer(models.BPE(vocabulary, merges=[]))
    plain.normalizer = normalizers.Sequence([normalizers.ByteLevel(), *renamings])
    plain.decoder = decoders.ByteLevel()
    defaults = {
        "pad_token": chr(PAD),
        "bos_token": chr(BOS),
        "eos_token": chr(EOS),
        "model_input_names": ["input_ids", "attention_mask"],
        "clean_up_tokenization_spaces": False,
        "chat_template": Path(__file__).with_name("chat_template.jinja").read_text(encoding="utf-8"),
    }
    return PreTrainedTokenizerFast(tokenizer_object=plain, **(defaults | options))
