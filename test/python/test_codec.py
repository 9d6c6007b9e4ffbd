"""Tokens and embeddings, against the TypeScript's."""

import base64
import json
from pathlib import Path

import datasets
import numpy as np
import pytest
import torch

from tokun_torch import SEPARATORS, Decoder, Encoder, detokenize, tokenize
from tokun_torch.text import from_code_points


def test_matches_the_typescript(fixtures: Path) -> None:
    shared = json.loads((fixtures / "vectors.json").read_bytes())
    assert shared["separators"] == SEPARATORS
    assert len(shared["vectors"]) > 400
    encoder, decoder = Encoder.load(), Decoder.load()
    for vector in shared["vectors"]:
        text, align = vector["text"], vector["align"]
        tokens = tokenize(text, align)
        assert tokens.numpy().tobytes() == base64.b64decode(vector["tokens"])
        expected = torch.tensor(np.frombuffer(base64.b64decode(vector["embeddings"]), "<f4")).view(-1, 256)
        torch.testing.assert_close(encoder(tokens), expected, atol=1e-4, rtol=0)
        assert detokenize(decoder(expected), len(text), align) == text


def test_every_code_point_comes_back() -> None:
    tokens = from_code_points(torch.randperm(0x110000).view(4, -1, 16))
    assert torch.equal(Decoder.load()(Encoder.load()(tokens)), tokens)


def test_autocast_changes_no_embedding() -> None:
    encoder, tokens = Encoder.load(), tokenize("Une unité lexicale")
    with torch.autocast("cpu"):
        embeddings = encoder(tokens)
    assert torch.equal(embeddings, encoder(tokens))


def test_tokens_can_go_through_datasets() -> None:
    texts = ["Une unité lexicale", "🙂"]
    rows = datasets.Dataset.from_dict({"text": texts})
    rows = rows.map(lambda batch: {"tokens": tokenize(batch["text"], "words")}, batched=True)
    encoder = Encoder.load()
    for text, row in zip(texts, rows.with_format("torch"), strict=True):
        assert row["tokens"].dtype == torch.int64
        assert torch.equal(encoder(row["tokens"]), encoder(tokenize(text, "words")))


def test_the_encoder_compiles_and_exports() -> None:
    encoder, tokens = Encoder.load(), tokenize("Une unité lexicale 🙂" * 3)
    sizes = [{0: torch.export.Dim("tokens")}]
    exported = torch.export.export(encoder, (tokens[:2],), dynamic_shapes=sizes).module()
    for graph in (exported, torch.compile(encoder, fullgraph=True)):
        torch.testing.assert_close(graph(tokens), encoder(tokens))
        with pytest.raises(RuntimeError, match="no code point"):
            graph(torch.full_like(tokens, 255))


def test_bad_input_is_refused() -> None:
    encoder, decoder = Encoder.load(), Decoder.load()
    with pytest.raises(TypeError, match="must be a str"):
        tokenize(b"bytes")  # type: ignore[arg-type]
    with pytest.raises(ValueError, match="align must be"):
        tokenize("text", "word")  # type: ignore[call-overload]
    with pytest.raises(ValueError, match="goes on after a separator"):
        detokenize(tokenize("cut every 16"), align="words")
    with pytest.raises(ValueError, match="length must be from 0 to 16"):
        detokenize(tokenize("text"), 17)
    with pytest.raises(TypeError, match="must be a str"):
        tokenize(["text", None])  # type: ignore[list-item]
    with pytest.raises(TypeError, match="uint8"):
        encoder(tokenize("text").float())
    for wrong in (256, -1):
        with pytest.raises(ValueError, match=r"Character 3 of tokens\[0\] is no code point"):
            encoder(tokenize("text").long().index_fill(1, torch.tensor(15), wrong))
    with pytest.raises(ValueError, match="shape"):
        encoder(tokenize("text")[:, :16])
    with pytest.raises(ValueError, match="no code point"):
        encoder(from_code_points(torch.full((1, 16), 0x110000)))
    with pytest.raises(TypeError, match="scale"):
        decoder(torch.zeros(1, 256, dtype=torch.int8))
    with pytest.raises(ValueError, match="NaN"):
        decoder(torch.full((1, 256), torch.nan))
