"""Lines and tables as text. Libraries hold the GIL for this, and take longer over it than the search took."""

import math

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, kernel

DETAIL = 400  # a simplified line is true to this part of its extent
LARGEST = 1e14  # of a number in a table
_ZERO, _DOT, _COMMA, _OPEN, _CLOSE, _N, _U, _L = b"0.,[]nul"


def polyline_of(lon_lat: Floats, decimals: int) -> str:
    """Google's encoding."""
    return str(_encode(lon_lat, 10.0**decimals).data, "ascii")


def matrix_json(values: Floats, decimals: int) -> memoryview:
    """Rows of numbers from 0 to `LARGEST`, with 0 or 1 decimals. What is not finite is null."""
    return _write_matrix(np.ascontiguousarray(values, float), bool(decimals)).data


@kernel
def simplified(lon_lat: Floats, kept: Ints) -> Floats:
    """Simplify a line to the detail that shows when all of it is in view (Douglas and Peucker, 1973).

    The rising indices `kept` stay, and begin and end with the line's own ends.
    """
    squeeze = math.cos(math.radians(lon_lat[0, 1]))
    west = east = lon_lat[0, 0]
    south = north = lon_lat[0, 1]
    for point in range(len(lon_lat)):
        west, east = min(west, lon_lat[point, 0]), max(east, lon_lat[point, 0])
        south, north = min(south, lon_lat[point, 1]), max(north, lon_lat[point, 1])
    tolerance = max((east - west) * squeeze, north - south) / DETAIL
    waiting = np.empty(len(lon_lat) + len(kept), np.int64)
    depth = len(kept) - 1
    for index in range(depth):
        waiting[index] = kept[depth - index]
    line = np.empty((len(waiting), 2))
    size = 0
    low = kept[0]
    while True:
        line[size, 0], line[size, 1] = lon_lat[low, 0], lon_lat[low, 1]
        size += 1
        if not depth:
            return line[:size]
        while True:
            farthest = _farthest(lon_lat, low, waiting[depth - 1], squeeze, tolerance)
            if farthest < 0:
                break
            waiting[depth] = farthest
            depth += 1
        depth -= 1
        low = waiting[depth]


@inline_kernel
def _farthest(lon_lat: Floats, low: int, high: int, squeeze: float, tolerance: float) -> int:
    """The point between two that is farthest from their segment, or -1 if none is beyond the tolerance."""
    east, north = (lon_lat[high, 0] - lon_lat[low, 0]) * squeeze, lon_lat[high, 1] - lon_lat[low, 1]
    scale = 1 / (east * east + north * north + 1e-30)
    most = tolerance * tolerance
    farthest = -1
    for point in range(low + 1, high):
        x, y = (lon_lat[point, 0] - lon_lat[low, 0]) * squeeze, lon_lat[point, 1] - lon_lat[low, 1]
        share = min(max((x * east + y * north) * scale, 0.0), 1.0)
        squared = (x - share * east) ** 2 + (y - share * north) ** 2
        if squared > most:
            most = squared
            farthest = point
    return farthest


@kernel
def _encode(lon_lat: Floats, scale: float) -> Ints:
    """Differences from the point before, latitude first, in zigzag form and five bits to a character."""
    text = np.empty(14 * len(lon_lat), np.uint8)
    size = 0
    for point in range(len(lon_lat)):
        for axis in (1, 0):
            change = int(np.rint(lon_lat[point, axis] * scale))
            change -= int(np.rint(lon_lat[point - 1, axis] * scale)) if point else 0
            bits = ~(change << 1) if change < 0 else change << 1
            while bits >= 32:
                text[size] = (32 | bits & 31) + 63
                size += 1
                bits >>= 5
            text[size] = bits + 63
            size += 1
    return text[:size]


@kernel
def _write_matrix(values: Floats, with_tenths: bool) -> Ints:
    rows, columns = values.shape
    text = np.empty(rows * (18 * columns + 3) + 2, np.uint8)
    text[0] = _OPEN
    size = 1
    for row in range(rows):
        if row:
            text[size] = _COMMA
            size += 1
        text[size] = _OPEN
        size += 1
        for column in range(columns):
            if column:
                text[size] = _COMMA
                size += 1
            size = _write_number(values[row, column], with_tenths, text, size)
        text[size] = _CLOSE
        size += 1
    text[size] = _CLOSE
    return text[: size + 1]


@inline_kernel
def _write_number(value: float, with_tenths: bool, text: Ints, size: int) -> int:
    if not math.isfinite(value):
        text[size] = _N
        text[size + 1] = _U
        text[size + 2] = text[size + 3] = _L
        return size + 4
    tenths = int(np.rint(10 * min(max(value, 0.0), LARGEST)))
    whole = tenths // 10
    digits = 1
    bound = 10
    while whole >= bound:
        digits += 1
        bound *= 10
    for place in range(size + digits - 1, size - 1, -1):
        text[place] = _ZERO + whole % 10
        whole //= 10
    if not with_tenths:
        return size + digits
    text[size + digits] = _DOT
    text[size + digits + 1] = _ZERO + tenths % 10
    return size + digits + 2
