"""A table of trips, from each of some origins to each of some destinations."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats


class Matrix(NamedTuple):
    """(origins, destinations) arrays."""

    seconds: Floats  # infinite where there is no route
    metres: Floats

    @classmethod
    def none(cls, origins: int, destinations: int) -> "Matrix":
        return cls(np.full((origins, destinations), np.inf), np.zeros((origins, destinations)))
