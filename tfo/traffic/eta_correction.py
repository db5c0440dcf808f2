"""From a route's time to a promise, by how earlier promises turned out."""

from dataclasses import dataclass

import numpy as np

from tfo.kernels.arrays import Floats

KEPT_SHARE = 0.9  # of the trips arrive by the promised time. Users rely on it, so it is not tuned.


@dataclass(frozen=True)
class EtaTuning:
    """The constants of correcting ETAs. They are for experiments, and are not a user's settings.

    The values are judgements that were tried in simulation and on taxi trips; none comes from a publication.
    """

    kept_trips: int = 4000
    """How many of the newest trips count: enough to place the ninth decile, and quick to fit after each arrival."""
    prior_trips: float = 30.0
    """Trips that move the margin half-way from its default. With fewer, under three lie beyond the ninth decile."""
    typical_s: float = 400.0
    """The trip by which errors are scaled: a short one in a city."""
    spread_power: float = 0.75
    """How the error grows with a trip's time: 0.5 if delays were independent, and 1 if they all came together."""
    default_margin: float = 0.35
    """The margin before any trip is known, as a share of a typical trip: about the ninth decile of taxi trips."""
    ordinary: float = 0.35
    """An error beyond this share of a typical trip has no more say than one this large, as in Huber's loss."""
    fits: int = 6
    """Rounds of reweighted least squares. A fit of two terms settles in a few."""
    wild: float = 3.0
    """A trip that took this many times as long, or as short, did something else on the way, and is clipped."""


class EtaCorrection:
    """Never changes once made. `trips` has rows of the model's time and the real one, the newest last."""

    def __init__(self, trips: Floats | None = None, tuning: EtaTuning = EtaTuning()) -> None:
        self.tuning = tuning
        self.trips = np.empty((0, 2), np.float32) if trips is None else trips[-tuning.kept_trips :].astype(np.float32)
        said_s, took_s = self.trips.astype(float).T
        took_s = np.clip(took_s, said_s / tuning.wild, tuning.wild * said_s + 60)
        # The model has gone on learning since the older ones.
        weight = np.exp2(np.linspace(-4, 0, len(said_s)))
        terms = np.column_stack([np.ones(len(said_s)), said_s / tuning.typical_s])
        fit = np.zeros(2)
        say = weight
        for _ in range(tuning.fits):
            weighted = terms.T * say / self._spread(said_s)
            fit = np.linalg.solve(weighted @ terms + tuning.prior_trips / 3 * np.eye(2), weighted @ (took_s - said_s))
            off_s = np.abs(took_s - said_s - terms @ fit) / self._spread(said_s)
            say = weight / np.maximum(off_s / (tuning.ordinary * tuning.typical_s), 1)
        self._start_s, slope = fit
        self._factor = 1 + slope / tuning.typical_s
        late_s = (took_s - self.expected_s(said_s)) / self._spread(said_s)
        seen_s = np.quantile(late_s, KEPT_SHARE, weights=weight, method="inverted_cdf") if len(late_s) else 0.0
        trust = len(late_s) / (len(late_s) + tuning.prior_trips)
        self._margin_s = max(trust * seen_s + (1 - trust) * tuning.default_margin * tuning.typical_s, 0.0)

    def after(self, said_s: Floats, took_s: Floats) -> "EtaCorrection":
        return EtaCorrection(np.concatenate([self.trips, np.column_stack([said_s, took_s])]), self.tuning)

    def expected_s(self, route_s: Floats, *, setting_off: bool = True) -> Floats:
        """Setting off takes time that no road accounts for. A trip of a few yards gets only a part of that."""
        start_s = self._start_s * np.minimum(route_s / 60, 1) * setting_off
        return np.maximum(self._factor * route_s + start_s, route_s / 2)

    def margin_s(self, route_s: Floats) -> Floats:
        """What to add to the expected time for nine trips in ten to be there."""
        return self._margin_s * self._spread(route_s)

    def _spread(self, route_s: Floats) -> Floats:
        return (np.maximum(route_s, 0.1) / self.tuning.typical_s) ** self.tuning.spread_power
