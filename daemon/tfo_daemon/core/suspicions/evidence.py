"""Weighing what vehicles did at a road or a turn against how often they do so anyway.

A weight is the natural logarithm of how much likelier a sighting is if the way is shut than if it is open.
"""

import math
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

Sign = Literal["left_route", "turned_round", "stood", "cannot_pass", "fell_silent"]
ANY = -1


class SuspicionTuning(NamedTuple):
    """The constants of closure detection, for experiments. They are not settings."""

    # A few hundred vehicles make about 20,000 turns an hour, so chance reaches this weight about once a day.
    threshold: float = 13.0
    most_weight: float = 6.6  # of one vehicle: two are just enough, and one never is
    witness_s: float = 3600.0  # how long a sighting counts
    reach_m: float = 120.0  # how far ahead a driver may see a barrier, and turn off before it
    turns_in_reach: float = 3.0  # in a town, each of them a chance to stray
    prior_turns: float = 300.0  # a fleet that is not yet known is taken to stray once in so many
    rate_half_life_s: float = 3600.0
    ignoring_rate: float = 0.02  # of turns. At 30 turns a trip, such a fleet keeps to about half of its routes.
    reaction_s: float = 10.0  # a route that is newer may have come too late to follow
    noise_s: float = 20.0  # a vehicle that is back on its old route so soon never left it
    stuck_weight: float = 11.0  # of a queue's head once it is `stuck`: with one vehicle behind it, that is enough
    follower_weight: float = 2.2  # each rules out a breakdown or a passenger, but not a long red light
    silent_weight: float = 4.5  # a signal is lost more often than a route is left, so it takes three
    most_followers: int = 2
    # While so many others have stood for a minute, and such a share of the fleet, a queue is a jam like theirs.
    jammed_vehicles: int = 10
    jammed_share: float = 0.03
    queue_gap_m: float = 100.0  # other traffic may stand between two of the fleet
    near_stop_m: float = 100.0  # a vehicle that stands so near its stop may be waiting for the kerb
    cost_s: float = 400.0  # for each suspected edge: more than nearly any detour in a town
    retry_s: float = 390.0  # about as long as a delivery or a minor crash blocks a street
    retry_growth: float = 1.08  # about 40 tries in the first day
    longest_retry_s: float = 6 * 3600.0
    probe_risk_s: float = 90.0  # the most that a probe may lose if the way is still shut. It doubles with each wait.
    probe_delay_share: float = 0.2  # of a probe's time to get there, in which the rest of the fleet still goes round
    probe_wait_s: float = 120.0
    probe_within_m: float = 2000.0
    dismissed_s: float = 3600.0  # how long the desk's word outweighs new sightings
    aftermath_s: float = 300.0  # in which the queue clears, whose times are no lesson for the history
    missed_days: int = 3
    remembered_days: int = 30


class Passage(NamedTuple):
    """The turn from `approach` onto `edge`, or with `ANY` approach the whole edge."""

    approach: int
    edge: int

    @property
    def is_turn(self) -> bool:
        return self.approach != ANY


class Witness(NamedTuple):
    """One vehicle that did not get through. Any of its `passages`, which are in driving order, may be the cause."""

    vehicle_id: str
    sign: Sign
    passages: tuple[Passage, ...]
    time_s: float
    weight: float = (
        1.0  # of `stood` and `fell_silent`. For a stray it is a share, which is less for a driver who often strays.
    )

    @property
    def is_stray(self) -> bool:
        return self.sign in ("left_route", "turned_round")


class StrayRate:
    """How often the fleet has lately left its routes, for each turn that it made."""

    def __init__(self, tuning: SuspicionTuning) -> None:
        self._tuning = tuning
        self.turns = self.strays = 0.0
        self._aged_s = math.inf

    def age(self, now_s: float) -> None:
        kept = 0.5 ** (max(now_s - self._aged_s, 0.0) / self._tuning.rate_half_life_s)
        self.turns *= kept
        self.strays *= kept
        self._aged_s = now_s

    def apart_from(self, strays: float) -> float:
        """The rate without so many strays, which are those in question."""
        return (max(self.strays - strays, 0.0) + 1) / (self.turns + self._tuning.prior_turns)

    def weight(self, strays: float) -> float:
        """Of each of so many strays at one place."""
        tuning = self._tuning
        rate = self.apart_from(strays)
        return 0.0 if rate > tuning.ignoring_rate else min(-math.log(tuning.turns_in_reach * rate), tuning.most_weight)


class Sightings:
    """For each passage, the vehicles that have failed there since the last one got through."""

    def __init__(self, tuning: SuspicionTuning) -> None:
        self.rate = StrayRate(tuning)
        self._tuning = tuning
        self._witnesses: dict[Passage, dict[str, Witness]] = {}

    def add(self, witness: Witness) -> None:
        """A vehicle counts once, by its first sighting."""
        for passage in witness.passages:
            self._witnesses.setdefault(passage, {}).setdefault(witness.vehicle_id, witness)

    def refute(self, passages: Iterable[Passage]) -> None:
        for passage in passages:
            self._witnesses.pop(passage, None)

    def age(self, now_s: float) -> None:
        self.rate.age(now_s)
        since_s = now_s - self._tuning.witness_s
        recent = (
            (passage, {name: each for name, each in witnesses.items() if each.time_s > since_s})
            for passage, witnesses in self._witnesses.items()
        )
        self._witnesses = {passage: witnesses for passage, witnesses in recent if witnesses}

    def verdict(
        self, passages: Collection[Passage], queue: Collection[Witness] = ()
    ) -> tuple[list[Passage], list[Witness]]:
        """The passages that best explain the sightings, with their witnesses. Empty if chance may explain them.

        `queue` are the vehicles that stand before all these passages now.
        """
        standing = {each.vehicle_id: each for each in queue}
        witnesses = {passage: standing | self._witnesses.get(passage, {}) for passage in passages}
        weights = {passage: self._weigh(each.values()) for passage, each in witnesses.items()}
        best = max(weights, key=weights.__getitem__)
        if weights[best] < self._tuning.threshold:
            return [], []
        alike = [passage for passage in passages if witnesses[passage].keys() >= witnesses[best].keys()]
        return alike, list(witnesses[best].values())

    def withdraw(self, witnesses: Iterable[Witness]) -> None:
        """A suspicion explains these sightings, so they are evidence of nothing else."""
        for witness in witnesses:
            for passage in witness.passages:
                self._witnesses.get(passage, {}).pop(witness.vehicle_id, None)

    def _weigh(self, witnesses: Collection[Witness]) -> float:
        if len(witnesses) < 2:
            return 0.0
        stray_weight = self.rate.weight(sum(each.is_stray for each in witnesses))
        scale = {"stood": 1.0, "fell_silent": 1.0, "cannot_pass": self._tuning.most_weight}
        return sum(each.weight * (stray_weight if each.is_stray else scale[each.sign]) for each in witnesses)
