"""Arrays for the browser, which `static/packing.js` reads without parsing them.

A packet is the length of a JSON header as four bytes, the header, and then each array, little-endian and padded
to a multiple of four bytes. The header's `arrays` lists each one's name, type and length.
"""

from typing import Any

import numpy as np

from tfo_daemon.protocol.messages import encode


def pack(header: dict[str, Any], **arrays: np.ndarray) -> bytes:
    text = encode(header | {"arrays": [(name, array.dtype.name, array.size) for name, array in arrays.items()]})
    text += b" " * (-len(text) % 4)
    parts = [len(text).to_bytes(4, "little"), text]
    for array in arrays.values():
        parts += [array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes(), bytes(-array.nbytes % 4)]
    return b"".join(parts)


def microdegrees(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Longitude and latitude in turn, in millionths of a degree."""
    return np.rint(np.column_stack([lon, lat]) * 1e6).astype(np.int32)
