"""Cuts text into tokens of 16 characters in UTF-32-BE, exactly as the TypeScript does."""

import re
from collections.abc import Iterable, Mapping
from typing import Literal, overload

import numpy as np
import torch
from torch import Tensor

Alignment = Literal["fixed", "words"]

TOKEN_CHARACTERS = 16
TOKEN_BYTES = 4 * TOKEN_CHARACTERS
PLANES = 17
SEPARATORS = "\t\n \u00a0\u200b\u3000(-/[_\u2014\u0f0b\u1361\u3001\u3002\u30fb\uff01\uff0c\uff1a\uff1b\uff1f"
"""With `align="words"`, a token ends after any of these. The list can never change."""

_BYTE_DTYPES = (torch.uint8, torch.int16, torch.int32, torch.int64)
_CLASS = re.escape(SEPARATORS)
_WORD = re.compile(f"[^{_CLASS}]{{0,15}}[{_CLASS}]|[^{_CLASS}]{{1,16}}")


@overload
def tokenize(text: str, align: Alignment = "fixed") -> Tensor: ...  # type: ignore[overload-overlap]
@overload
def tokenize(text: Iterable[str], align: Alignment = "fixed") -> list[Tensor]: ...
def tokenize(text: str | Iterable[str], align: Alignment = "fixed") -> Tensor | list[Tensor]:
    """The text's tokens, as `uint8 [tokens, 64]`, each padded with U+0000. A list of texts gives a list.

    A token ends at 16 characters and, with `align="words"`, after a separator too.

    >>> tokenize("Une unité lexicale", align="words").shape
    torch.Size([3, 64])
    >>> [len(tokens) for tokens in tokenize(["to be", "or not to be"], align="words")]
    [2, 4]
    """
    if isinstance(text, Iterable) and not isinstance(text, str | bytes | Mapping):
        return [to_tokens(cut(one, align)) for one in text]
    return to_tokens(cut(text, align))


def cut(text: object, align: Alignment) -> list[str]:
    """The text of each token."""
    if not isinstance(text, str):
        raise TypeError(f"text must be a str or a list of them, not {type(text).__name__}.")
    if check_alignment(align) == "words":
        return _WORD.findall(text)
    return [text[start : start + TOKEN_CHARACTERS] for start in range(0, len(text), TOKEN_CHARACTERS)]


def is_complete(piece: str, align: Alignment) -> bool:
    """Whether a token's text stays as it is, whatever follows."""
    return len(piece) == TOKEN_CHARACTERS or (align == "words" and piece != "" and piece[-1] in SEPARATORS)


def to_tokens(pieces: list[str]) -> Tensor:
    """Texts of at most 16 characters to `uint8 [pieces, 64]`."""
    padded = "".join([piece.ljust(TOKEN_CHARACTERS, "\0") for piece in pieces])
    encoded = np.frombuffer(padded.encode("utf-32-be", "surrogatepass"), np.uint8)
    return torch.from_numpy(encoded.reshape(-1, TOKEN_BYTES).copy())


def detokenize(tokens: Tensor, length: int | None = None, align: Alignment = "fixed") -> str:
    """The text in `uint8 [tokens, 64]`: exactly `length` characters or, without it, all but trailing U+0000.

    >>> detokenize(tokenize("to be", align="words"), align="words")
    'to be'
    """
    characters = to_code_points(tokens)
    if characters.ndim != 2:
        raise ValueError(f"tokens must be one text's, [tokens, 64], not {list(tokens.shape)}.")
    spelled = characters[character_mask(characters, align)]
    text = spelled.cpu().numpy().astype(">u4").tobytes().decode("utf-32-be", "surrogatepass")
    if length is None:
        return text.rstrip("\0")
    if not 0 <= length <= len(text):
        raise ValueError(f"length must be from 0 to {len(text)}, not {length}.")
    return text[:length]


def check_alignment(align: Alignment) -> Alignment:
    """Gives `align` back, or raises ValueError."""
    if align not in ("fixed", "words"):
        raise ValueError(f'align must be "fixed" or "words", not {align!r}.')
    return align


def to_code_points(tokens: Tensor) -> Tensor:
    """Bytes `[..., 64]` to `int64 [..., 16]`. Raises ValueError for bytes that are not a code point."""
    if not isinstance(tokens, Tensor) or tokens.dtype not in _BYTE_DTYPES:
        found = tokens.dtype if isinstance(tokens, Tensor) else type(tokens).__name__
        raise TypeError(
            f"tokens must be a tensor of uint8, as tokenize() gives, or wider integers, not {found}."
        )
    if tokens.shape[-1:] != (TOKEN_BYTES,):
        raise ValueError(f"tokens must have the shape [..., {TOKEN_BYTES}], not {list(tokens.shape)}.")
    quads = tokens.unflatten(-1, (TOKEN_CHARACTERS, 4)).long()
    top, plane, block, low = quads.unbind(-1)
    characters = top << 24 | plane << 16 | block << 8 | low
    invalid = characters >= PLANES << 16
    if tokens.dtype != torch.uint8:
        invalid = invalid | (quads >> 8 != 0).any(-1)
    if torch.compiler.is_compiling():  # a graph cannot branch on its data, but it can assert
        torch._assert_async(~invalid.any(), "tokens has four bytes that are no code point.")
    elif invalid.any():
        *token, character = invalid.nonzero()[0].tolist()
        raise ValueError(f"Character {character} of tokens{token or ''} is no code point in four bytes.")
    return characters


def from_code_points(characters: Tensor) -> Tensor:
    """`int64 [..., 16]` to `uint8 [..., 64]`."""
    return torch.stack([characters >> shift & 255 for shift in (24, 16, 8, 0)], -1).flatten(-2).byte()


def ends_token(characters: Tensor, align: Alignment) -> Tensor:
    """Which code points end a token early."""
    separators = SEPARATORS if check_alignment(align) == "words" else ""
    return torch.isin(characters, characters.new_tensor([ord(separator) for separator in separators]))


def character_mask(characters: Tensor, align: Alignment) -> Tensor:
    """For code points `[..., 16]`, False at the padding that follows a separator."""
    ends = ends_token(characters, align).long()
    padding = ends.cumsum(-1) > ends
    if (characters * padding).any():
        raise ValueError('A token goes on after a separator, so it was not cut with align="words".')
    return ~padding
