"""From a route's time to a promise, by how earlier promises turned out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints

KEPT_SHARE = 0.9  # of the trips arrive by the promised time. Users rely on it, so it is not tuned.
MOST_INFLUENCE = 0.03  # by which one vehicle, file or provider may move the city's times unless others agree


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
    """A trip that is off by over this share of a typical one counts for less against the prior, as in Huber's loss."""
    exact: float = 0.05
    """The fit is of the median, so that a tail of late trips does not make most ETAs too long. Errors within this
    share of a typical trip are squared, which keeps the fit stable."""
    fits: int = 12
    """Rounds of reweighted least squares. A median of two terms settles in about ten."""
    wild: float = 3.0
    """A trip that took this many times as long, or as short, did something else on the way, and is clipped."""


class _Fit(NamedTuple):
    start_s: float
    factor: float
    margin_s: float  # of a typical trip


class EtaCorrection:
    """Never changes once made. `trips` has rows of the model's time and the real one, the newest last.

    Trips with the same `voter` stand or fall together, as those of one vehicle do. A voter of 0 is each trip's own.
    """

    def __init__(self, trips: Floats | None = None, tuning: EtaTuning = EtaTuning(), voter: Ints | None = None) -> None:
        self.tuning = tuning
        self.trips = np.empty((0, 2), np.float32) if trips is None else trips[-tuning.kept_trips :].astype(np.float32)
        said_s, took_s = self.trips.astype(float).T
        took_s = np.clip(took_s, said_s / tuning.wild, tuning.wild * said_s + 60)
        self._fit = self._fitted(said_s, took_s)
        if voter is not None and (voter := voter[-tuning.kept_trips :]).any():
            for others in self._without_the_loudest(voter, said_s, took_s):
                self._fit = self._kept_near(self._fitted(said_s[others], took_s[others]))

    def expected_s(self, route_s: Floats, *, setting_off: bool = True) -> Floats:
        """Setting off takes time that no road accounts for. A trip of a few yards gets only a part of that."""
        return _expected_s(self._fit, route_s, setting_off)

    def margin_s(self, route_s: Floats) -> Floats:
        """What to add to the expected time for nine trips in ten to be there."""
        return self._fit.margin_s * self._spread(route_s)

    def _spread(self, route_s: Floats) -> Floats:
        return (np.maximum(route_s, 0.1) / self.tuning.typical_s) ** self.tuning.spread_power

    def _fitted(self, said_s: Floats, took_s: Floats) -> _Fit:
        tuning = self.tuning
        weight = _weights(len(said_s))
        spread = self._spread(said_s)
        terms = np.column_stack([np.ones(len(said_s)), said_s / tuning.typical_s])
        line = np.zeros(2)
        say = weight
        for _ in range(tuning.fits):
            weighted = terms.T * say / spread
            line = np.linalg.solve(weighted @ terms + tuning.prior_trips / 3 * np.eye(2), weighted @ (took_s - said_s))
            off_s = np.abs(took_s - said_s - terms @ line) / spread
            worth, say = (
                weight / np.maximum(off_s / (share * tuning.typical_s), 1) for share in (tuning.ordinary, tuning.exact)
            )
            say *= worth.sum() / max(say.sum(), 1e-9)
        fit = _Fit(line[0], 1 + line[1] / tuning.typical_s, 0.0)
        late_s = (took_s - _expected_s(fit, said_s, True)) / spread
        seen_s = np.quantile(late_s, KEPT_SHARE, weights=weight, method="inverted_cdf") if len(late_s) else 0.0
        trust = len(late_s) / (len(late_s) + tuning.prior_trips)
        return fit._replace(margin_s=max(trust * seen_s + (1 - trust) * tuning.default_margin * tuning.typical_s, 0.0))

    def _without_the_loudest(self, voter: Ints, said_s: Floats, took_s: Floats) -> list[Bools]:
        """The trips without the voter that has the most weight, and without the one that pulls the fit hardest."""
        voters, which = np.unique(voter, return_inverse=True)
        weight = _weights(len(said_s))
        pull = weight * (took_s - self.expected_s(said_s)) / self._spread(said_s)
        loudest = (int(np.argmax(np.abs(np.bincount(which, each)) * (voters != 0))) for each in (weight, pull))
        return [which != each for each in dict.fromkeys(loudest) if voters[each]]

    def _kept_near(self, others: _Fit) -> _Fit:
        """The present fit, drawn toward that of the others until no promise differs by more than `MOST_INFLUENCE`."""
        route_s = self.tuning.typical_s * np.array([0.25, 1.0, 10.0])
        ours_s, theirs_s = (
            fit.factor * route_s + fit.start_s + np.outer((0, fit.margin_s), self._spread(route_s))
            for fit in (self._fit, others)
        )
        share = MOST_INFLUENCE / max(
            np.abs((ours_s - theirs_s) / np.maximum(theirs_s, route_s / 2)).max(), MOST_INFLUENCE
        )
        return _Fit(*(theirs + share * (ours - theirs) for ours, theirs in zip(self._fit, others, strict=True)))


def _weights(count: int) -> Floats:
    """The model has gone on learning since the older trips."""
    return np.exp2(np.linspace(-4, 0, count))


def _expected_s(fit: _Fit, route_s: Floats, setting_off: bool) -> Floats:
    start_s = fit.start_s * np.minimum(route_s / 60, 1) * setting_off
    return np.maximum(fit.factor * route_s + start_s, route_s / 2)
