"""From a route's time to a promise, by how earlier promises turned out."""

import numpy as np

from tfo.kernels.arrays import Floats

KEPT = 4000  # trips
KEPT_SHARE = 0.9
PRIOR_TRIPS = 30.0
TYPICAL_S = 400.0
SPREAD_POWER = 0.75  # how the spread grows with a trip's time: as its root if delays were independent
DEFAULT_MARGIN = 0.35  # of a typical trip
ORDINARY = 0.35  # of a typical trip. One that is further off has no more say than one this far off, as in Huber's fit.
FITS = 6
WILD = 3.0  # a trip that took this many times as long, or as short, did something else on the way


class EtaCorrection:
    """Never changes once made. `trips` has rows of the model's time and the real one, the newest last."""

    def __init__(self, trips: Floats | None = None) -> None:
        self.trips = np.empty((0, 2), np.float32) if trips is None else trips[-KEPT:].astype(np.float32)
        said_s, took_s = self.trips.astype(float).T
        took_s = np.clip(took_s, said_s / WILD, WILD * said_s + 60)
        # The model has gone on learning since the older ones.
        weight = np.exp2(np.linspace(-4, 0, len(said_s)))
        terms = np.column_stack([np.ones(len(said_s)), said_s / TYPICAL_S])
        fit = np.zeros(2)
        say = weight
        for _ in range(FITS):
            weighted = terms.T * say / _spread(said_s)
            fit = np.linalg.solve(weighted @ terms + PRIOR_TRIPS / 3 * np.eye(2), weighted @ (took_s - said_s))
            off_s = np.abs(took_s - said_s - terms @ fit) / _spread(said_s)
            say = weight / np.maximum(off_s / (ORDINARY * TYPICAL_S), 1)
        self._start_s, slope = fit
        self._factor = 1 + slope / TYPICAL_S
        late_s = (took_s - self.expected_s(said_s)) / _spread(said_s)
        seen_s = np.quantile(late_s, KEPT_SHARE, weights=weight, method="inverted_cdf") if len(late_s) else 0.0
        trust = len(late_s) / (len(late_s) + PRIOR_TRIPS)
        self._margin_s = max(trust * seen_s + (1 - trust) * DEFAULT_MARGIN * TYPICAL_S, 0.0)

    def after(self, said_s: Floats, took_s: Floats) -> "EtaCorrection":
        return EtaCorrection(np.concatenate([self.trips, np.column_stack([said_s, took_s])]))

    def expected_s(self, route_s: Floats, *, setting_off: bool = True) -> Floats:
        """Setting off takes time that no road accounts for. A trip of a few yards gets only a part of that."""
        start_s = self._start_s * np.minimum(route_s / 60, 1) * setting_off
        return np.maximum(self._factor * route_s + start_s, route_s / 2)

    def margin_s(self, route_s: Floats) -> Floats:
        """What to add to the expected time for nine trips in ten to be there."""
        return self._margin_s * _spread(route_s)


def _spread(route_s: Floats) -> Floats:
    return (np.maximum(route_s, 0.1) / TYPICAL_S) ** SPREAD_POWER
