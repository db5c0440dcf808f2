"""The size of a JSON text in depth and items, measured before anything is built from it."""

from typing import NamedTuple

import numpy as np

_CHUNK = 2**20
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")] = 1
_STEP[list(b"]}")] = -1
_OTHER_BYTES = bytes(set(range(256)) - set(b'[]{},"'))


class Structure(NamedTuple):
    depth: int
    items: int  # of the outermost array or object


def measure(text: bytes) -> Structure:
    """Takes a few megabytes beyond two copies of the text, whatever it holds."""
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _OTHER_BYTES)
    deepest = 0
    commas = 0
    level = 0
    quotes = 0
    for start in range(0, len(marks), _CHUNK):
        codes = np.frombuffer(marks[start : start + _CHUNK], np.uint8)
        is_quote = codes == ord('"')
        outside = codes[np.logical_xor.accumulate(is_quote) == bool(quotes % 2)]
        quotes += int(is_quote.sum())
        if len(outside):
            levels = level + np.cumsum(_STEP[outside], dtype=np.int32)
            deepest = max(deepest, int(levels.max()))
            level = int(levels[-1])
            commas += int(((levels == 1) & (outside == ord(","))).sum())
    return Structure(deepest, commas + 1)


def nests_deeper(text: bytes, limit: int) -> bool:
    return text.count(b"[") + text.count(b"{") > limit and measure(text).depth > limit


def has_more_items(text: bytes, limit: int) -> bool:
    return text.count(b",") >= limit and measure(text).items > limit
