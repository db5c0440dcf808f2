"""Many GeoJSON lines in two arrays."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, offsets
from tfo.kernels.compiling import in_chunks, kernel

Point = tuple[float, float]  # (lon, lat), as in GeoJSON

MOST_DEG = 360.0
_ZERO, _MINUS, _PLUS, _DOT, _E, _CAPITAL_E = b"0-+.eE"
_POWERS = np.array([float(10**power) for power in range(23)])  # the powers of ten that a float holds exactly


class Lines(NamedTuple):
    """Line `i` is `points[first[i]:first[i + 1]]`."""

    first: Ints
    points: Floats  # complex: longitude + i latitude

    @property
    def starts(self) -> tuple[Floats, Floats]:
        """The latitude and longitude of each line's first point; 0 for an empty one."""
        starts = np.zeros(len(self.first) - 1, complex)
        drawn = np.diff(self.first) > 0
        starts[drawn] = self.points[self.first[:-1][drawn]]
        return starts.imag.copy(), starts.real.copy()

    @classmethod
    def of(cls, lines: Sequence[Sequence[Point]]) -> "Lines":
        first = offsets(np.fromiter(map(len, lines), np.int64, len(lines)))
        return cls(first, np.fromiter(chain.from_iterable(chain.from_iterable(lines)), float).view(complex))

    @classmethod
    def parse(cls, texts: Sequence[Any]) -> "Lines":
        """Parse each line's `coordinates`, as bytes of valid JSON. A line that is not pairs of degrees is left empty.

        A JSON library would make three objects of each point, which for a fleet's routes takes most of a restart.
        """

        def work(start: int, stop: int) -> tuple[Ints, Floats]:
            text_first = offsets(np.fromiter(map(len, texts[start:stop]), np.int64))
            return _parse(np.frombuffer(b"".join(texts[start:stop]), np.uint8), text_first)

        counts, numbers = map(np.concatenate, zip(*in_chunks(work, len(texts), 1024), strict=True))
        return cls(offsets(counts), numbers.view(complex))


@kernel
def _parse(text: Ints, text_first: Ints) -> tuple[Ints, Floats]:
    """The points in each text, and all their numbers. One of up to 15 digits comes out as `float` would have it."""
    counts = np.zeros(len(text_first) - 1, np.int64)
    numbers = np.empty(len(text) // 2 + 1)
    size = 0
    for line in range(len(counts)):
        began = size
        good = True
        digits = 0
        places = 0
        sign = 1.0
        value = 0.0
        power = 0.0
        power_sign = 1
        in_fraction = False
        in_power = False
        for byte in text[text_first[line] : text_first[line + 1]]:
            if _ZERO <= byte <= _ZERO + 9:
                if in_power:
                    power = 10 * power + (byte - _ZERO)
                else:
                    value = 10 * value + (byte - _ZERO)
                    digits += 1
                    places += in_fraction
            elif byte == _DOT:
                in_fraction = True
            elif byte == _MINUS:
                sign, power_sign = (sign, -1) if in_power else (-1.0, 1)
            elif byte in (_E, _CAPITAL_E):
                in_power = True
            elif byte != _PLUS:
                if digits:
                    places -= power_sign * int(min(power, 999))
                    value = value / _POWERS[places] if 0 <= places < len(_POWERS) else value * 10.0**-places
                    numbers[size] = sign * value
                    size += 1
                    good = good and value <= MOST_DEG
                digits = 0
                places = 0
                sign = 1.0
                value = 0.0
                power = 0.0
                power_sign = 1
                in_fraction = False
                in_power = False
        size = size if good and (size - began) % 2 == 0 else began
        counts[line] = (size - began) // 2
    return counts, numbers[:size].copy()
