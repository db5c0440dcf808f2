"""What TFO saved on a trip, from a control group that was drawn at random.

It is the coefficient of the group in a linear regression. The other terms were all fixed before the draw, so they
narrow the interval and cannot bias it: the time and length of the trip's reference route, and a constant for each
*stratum*, the trips that began in one hour of the day with one chance of being drawn. The variance is White's, with
the correction for leverage known as HC2, averaged within each stratum's two groups.

All it needs of the trips is the sums of the products of their `TERMS`, and those add up over any number of them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tfo.kernels.arrays import Floats

TERMS = ("one", "is_control", "reference_s", "reference_m", "actual_s", "distance_m")
ONE, IS_CONTROL, REFERENCE_S, REFERENCE_M, ACTUAL_S, DISTANCE_M = range(len(TERMS))
EXPLAINING = [IS_CONTROL, REFERENCE_S, REFERENCE_M]
CONFIDENCE = 0.95


class Stratum(NamedTuple):
    control_share: float
    hour: int


class Effect(NamedTuple):
    """What a control trip takes beyond one with TFO, give or take the `margin`."""

    size: float
    margin: float


class Regression:
    """`products` has an array (2, terms, terms) for each stratum: of the trips with TFO, and of the control group."""

    def __init__(self, products: Mapping[Stratum, Floats]) -> None:
        cells = np.array([each for each in products.values() if each[:, ONE, ONE].all()])
        self._cells = cells = cells.reshape(-1, 2, len(TERMS), len(TERMS))
        self._count = cells[:, :, ONE, ONE]
        self.tfo_trips, self.control_trips = (int(count) for count in self._count.sum(axis=0))
        mean = cells[:, :, ONE].sum(axis=1) / self._count.sum(axis=1, keepdims=True)
        centring = np.eye(len(TERMS)) - mean[:, None, :, None] * np.eye(len(TERMS))[ONE]
        self._centred = centring @ cells @ centring.swapaxes(-1, -2)

    def control_mean(self, outcome: int) -> float:
        return float(self._cells[:, 1, ONE, outcome].sum() / self.control_trips)

    def effect(self, outcome: int) -> Effect:
        """`outcome` is one of the terms. Each group must have a few trips."""
        total = self._centred.sum(axis=(0, 1))
        explaining = self._centred[:, :, EXPLAINING][:, :, :, EXPLAINING]
        inverse = self._inverse(explaining.sum(axis=(0, 1)))
        slopes = inverse @ total[EXPLAINING, outcome]
        residual = np.eye(len(TERMS))[outcome]
        residual[EXPLAINING] = -slopes

        squares = np.maximum(residual @ self._centred @ residual, 0)
        weights = inverse[0] @ explaining @ inverse[0]
        leverage = self._count / self._count.sum(axis=1, keepdims=True) + (inverse * explaining).sum(axis=(2, 3))
        by_group = (weights * squares / np.maximum(self._count - leverage, 1e-6)).sum(axis=0)
        variance = by_group.sum()
        if not variance:
            return Effect(float(slopes[0]), 0.0)
        freedom = variance**2 / (by_group**2 / (self._count.sum(axis=0) - 1)).sum()  # Welch's
        return Effect(float(slopes[0]), float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance)))

    def _inverse(self, products: Floats) -> Floats:
        """A term that says nothing new, as when all trips are alike, is left out."""
        uncentred = self._cells.sum(axis=(0, 1)).diagonal()[EXPLAINING]
        scale = 1 / np.sqrt(np.maximum(uncentred, 1e-9))
        scales = np.outer(scale, scale)
        return np.linalg.pinv(products * scales, rtol=1e-9, hermitian=True) * scales
