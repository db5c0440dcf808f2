"""Routes as JSON text. Making an object of each point for a JSON library takes longer than finding the route."""

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, kernel
from tfo.network.loading.raw_roads import NO_NODE
from tfo.routing.geometry.tracing import DECIMALS

_ZERO, _DOT, _COMMA, _OPEN, _CLOSE, _MINUS = b"0.,[]-"
_PAIRS = np.frombuffer(b"".join(b"%02d" % number for number in range(100)), np.uint8)
_POWERS = np.uint64(10) ** np.arange(20, dtype=np.uint64)
_UNIT = 10**DECIMALS
_POINT_BYTES, _ID_BYTES = 2 * (DECIMALS + 6) + 2, 21  # at most, with the commas


@kernel
def write_lines(
    lon: Floats, lat: Floats, node_id: Ints, first: Ints, ends: Floats, passed_first: Ints, passed: Ints
) -> tuple[Ints, Ints]:
    """Line `i` joins the legs `first[i]:first[i + 1]`, each with its shape points `passed` and its `ends`.

    `ends` has the longitude and latitude of each leg's start, and then of its end. Returns one text, and its bounds:
    the first line's coordinates, its node ids, the second line's coordinates, and so on.
    """
    text = np.empty(len(passed) * (_POINT_BYTES + _ID_BYTES) + len(ends) * (2 * _POINT_BYTES + 4), np.uint8)
    bounds = np.zeros(2 * len(first) - 1, np.int64)
    size = 0
    for line in range(len(first) - 1):
        opening = size
        size = _write_point(ends[first[line], 0], ends[first[line], 1], text, size)
        for leg in range(first[line], first[line + 1]):
            for index in range(passed_first[leg], passed_first[leg + 1]):
                size = _write_point(lon[passed[index]], lat[passed[index]], text, size)
            size = _write_point(ends[leg, 2], ends[leg, 3], text, size)
        text[opening], text[size] = _OPEN, _CLOSE
        size += 1
        bounds[2 * line + 1] = opening = size
        for index in range(passed_first[first[line]], passed_first[first[line + 1]]):
            node = node_id[passed[index]]
            if node != NO_NODE:
                text[size] = _COMMA
                text[size + 1] = _MINUS
                size = _write_whole(np.uint64(abs(node)), text, size + 1 + (node < 0))
        size = max(size, opening + 1)
        text[opening], text[size] = _OPEN, _CLOSE
        size += 1
        bounds[2 * line + 2] = size
    return text, bounds


@inline_kernel
def _write_point(lon: float, lat: float, text: Ints, size: int) -> int:
    """With a comma before it. Like the others, it returns the new size."""
    text[size], text[size + 1] = _COMMA, _OPEN
    size = _write_degrees(lon, text, size + 2)
    text[size] = _COMMA
    size = _write_degrees(lat, text, size + 1)
    text[size] = _CLOSE
    return size + 1


@inline_kernel
def _write_degrees(degrees: float, text: Ints, size: int) -> int:
    units = np.uint64(np.rint(abs(degrees) * _UNIT))
    text[size] = _MINUS
    dot = _write_whole(units // np.uint64(_UNIT), text, size + (degrees < 0))
    text[dot] = _DOT
    size = dot + 1 + DECIMALS
    _write_digits(units, text, size, DECIMALS)
    while size > dot + 2 and text[np.uint64(size - 1)] == _ZERO:
        size -= 1
    return size


@inline_kernel
def _write_whole(number: np.uint64, text: Ints, size: int) -> int:
    count = 1
    while number >= _POWERS[np.uint64(count)]:
        count += 1
    _write_digits(number, text, size + count, count)
    return size + count


@inline_kernel
def _write_digits(number: np.uint64, text: Ints, stop: int, count: int) -> None:
    """The number's last digits, so that they end at `stop`."""
    for _ in range(count >> 1):
        rest = number // np.uint64(100)
        pair = np.uint64(2) * (number - np.uint64(100) * rest)
        stop -= 2
        text[np.uint64(stop)], text[np.uint64(stop + 1)] = _PAIRS[pair], _PAIRS[pair + np.uint64(1)]
        number = rest
    if count & 1:
        text[np.uint64(stop - 1)] = np.uint64(_ZERO) + number % np.uint64(10)
