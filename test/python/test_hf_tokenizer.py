"""The tokenizer, and its chat template against `corpus embed`."""

import json
import subprocess
import sys

import pytest
from jinja2 import TemplateError

from tokun_torch.hf import load_tokenizer

TOKENIZER = load_tokenizer()


def test_ids_are_bytes_and_come_back():
    text = "".join(map(chr, range(0x900))) + " <0x41> a , b n't 单🙂\U0010ffff "
    for split in (False, True):
        assert TOKENIZER(text, split_special_tokens=split).input_ids == list(text.encode())
    assert TOKENIZER.decode(list(text.encode())) == text
    assert len(TOKENIZER) == 256
    assert (TOKENIZER.pad_token_id, TOKENIZER.bos_token_id, TOKENIZER.eos_token_id) == (0, 2, 3)


def test_padding_truncation_and_offsets():
    settings = {"padding": True, "truncation": True, "max_length": 4, "return_offsets_mapping": True}
    batch = load_tokenizer(padding_side="left")(["é", "单位"], **settings)
    assert batch.input_ids == [[0, 0, 195, 169], [229, 141, 149, 228]]
    assert batch.attention_mask == [[0, 0, 1, 1], [1, 1, 1, 1]]
    assert batch.offset_mapping[1] == [(0, 1), (0, 1), (0, 1), (1, 2)]
    assert TOKENIZER.decode(batch.input_ids[1]) == "单\ufffd"


def test_once_saved_it_needs_no_code_of_ours(tmp_path):
    TOKENIZER.save_pretrained(tmp_path)
    script = """
import sys, transformers
tokenizer = transformers.AutoTokenizer.from_pretrained(".")
assert "tokun_torch" not in sys.modules
print(tokenizer.apply_chat_template([{"role": "user", "content": "Ā 单"}]).input_ids)
"""
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(printed.stdout) == list("user\2Ā 单\3".encode())


def test_chats_are_written_as_corpus_embed_writes_them(fixtures):
    chats = json.loads((fixtures / "chats.json").read_bytes())
    assert len(chats) > 5
    for chat in chats:
        assert TOKENIZER.apply_chat_template(chat["messages"], tokenize=False) == chat["text"]


def test_the_assistants_part_is_marked_and_prompted():
    call = {"function": {"name": "timetable", "arguments": {"pier": "北"}}}
    answer = {"role": "assistant", "reasoning": "Hm.", "content": "Wait.", "tool_calls": [call]}
    chat = [{"role": "user", "content": "é\3"}, answer]
    encoded = TOKENIZER.apply_chat_template(chat, return_assistant_tokens_mask=True)
    marked = [byte for byte, mark in zip(encoded.input_ids, encoded.assistant_masks, strict=True) if mark]
    assert bytes(marked).decode() == '\x10RHm.\x10EWait.\x10Ttimetable\x10A{"pier":"北"}\3'
    prompt = TOKENIZER.apply_chat_template(chat[:1], tokenize=False, add_generation_prompt=True)
    assert prompt == "user\2é\x10C\3assistant\2"


@pytest.mark.parametrize(
    "message",
    [
        {"content": "no role"},
        {"role": "user", "content": [{"type": "image", "url": "ferry.png"}]},
        {"role": "user", "content": 7},
        {"role": "user", "parts": ["lost"]},
    ],
)
def test_a_message_that_cannot_be_written_is_refused(message):
    with pytest.raises(TemplateError, match="A chat has"):
        TOKENIZER.apply_chat_template([message])
