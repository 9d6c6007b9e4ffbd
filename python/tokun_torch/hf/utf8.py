"""Which bytes may follow which in UTF-8."""

import codecs

import numpy as np
from numpy.typing import NDArray

PAD, BOS, EOS = 0, 2, 3
CONTINUATIONS = bytes(range(0x80, 0xC0))

CHARACTER_BYTES = np.zeros(256, np.int64)
"""The length of the character that each byte starts, or 0 if it starts none."""
CHARACTER_BYTES[:0x80] = 1
CHARACTER_BYTES[0xC2:0xE0] = 2
CHARACTER_BYTES[0xE0:0xF0] = 3
CHARACTER_BYTES[0xF0:0xF5] = 4

# These leads allow fewer second bytes, which rules out long forms, surrogates and what is above U+10FFFF.
_SECOND_BYTES = {0xE0: (0xA0, 0xC0), 0xED: (0x80, 0xA0), 0xF0: (0x90, 0xC0), 0xF4: (0x80, 0x90)}


def _continuation_range(text: bytes) -> tuple[int, int] | None:
    """If a text ends inside a character, the range that its next byte must be in."""
    for back, byte in enumerate(reversed(text[-3:]), 1):
        if byte < 0x80:
            break
        if byte >= 0xC0:
            if CHARACTER_BYTES[byte] <= back:
                break
            return _SECOND_BYTES.get(byte, (0x80, 0xC0)) if back == 1 else (0x80, 0xC0)
    return None


def allowed_after(text: bytes) -> NDArray[np.bool_]:
    """Which of the 256 bytes may come next."""
    bounds = _continuation_range(text)
    if bounds is None:
        return CHARACTER_BYTES > 0
    allowed = np.zeros(256, np.bool_)
    allowed[slice(*bounds)] = True
    return allowed


def whole_characters(data: bytes) -> str:
    """The text in `data`, which may stop inside a character and be padded. Raises UnicodeDecodeError."""
    unpadded = data.rstrip(b"\0")
    text, used = codecs.utf_8_decode(unpadded, "strict", False)
    rest = unpadded[used:]
    if not rest:
        return text + "\0" * (len(data) - used)
    if len(rest) == 2 and not allowed_after(rest[:1])[rest[1]]:  # Python waits for a surrogate's third byte
        raise UnicodeDecodeError("utf-8", data, used, used + 1, "invalid continuation byte")
    return text
