"""The caps' places at one moment: those that are taken, those that are booked, and which caps are full."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.optimize.places import NO_ROUTE, Claims, Crowding
from tfo.routing.caps import CapEntries, LimitMap, Visits
from tfo.routing.road_rules import RoadRule
from tfo.routing.timetable import Timetable
from tfo_daemon.core.limits.legs import FIRST_LEG


class CapTuning(NamedTuple):
    """A vehicle may come earlier or later than expected, so its claim has margins. They shrink as it approaches."""

    error_share: float = 0.2  # of the time until it enters
    # The widest margins, as a share of the cap's period and in seconds. A vehicle that asks for a place needs more
    # room than one that holds a place, so that a small delay does not take the place away again.
    holding: tuple[float, float] = 0.01, 15.0
    asking: tuple[float, float] = 0.03, 60.0
    held_route_s: float = 900.0  # what it costs to divert a vehicle that has sent `hold_route`
    legs_a_review: int = 512  # that are searched for, the nearest to their caps first
    retry_s: float = 30.0  # after which a vehicle that was not diverted is searched for again


CAP_TUNING = CapTuning()


class Bookings(NamedTuple):
    """The entries that the fleet's routes will make."""

    slot: Ints
    row: Ints  # as in `Legs`
    limit: Ints
    at_s: Floats

    def take(self, which: Ints | Bools) -> "Bookings":
        return Bookings(*(column[which] for column in self))

    @property
    def entries(self) -> CapEntries:
        return CapEntries(np.full(len(self.slot), NO_ROUTE), self.limit, self.at_s)


class CapState(NamedTuple):
    """The caps and their use at one moment. Any thread may read it."""

    caps: LimitMap
    now_s: float
    passed: Claims
    booked: Bookings
    visits: Visits  # by slot
    wanted: Ints  # the caps that vehicles are now driving round
    worth_s: Floats  # of a place in each cap
    tuning: CapTuning = CAP_TUNING

    def claims(self, entries: CapEntries, is_holding: Bools | bool) -> Claims:
        tuning = self.tuning
        per_s = self.caps.per_s[entries.limit]
        error_s = tuning.error_share * np.maximum(entries.at_s - self.now_s, 0)
        holding_s, asking_s = (
            np.minimum(error_s, np.minimum(share * per_s, most_s)) for share, most_s in (tuning.holding, tuning.asking)
        )
        entries = entries._replace(at_s=np.maximum(entries.at_s, self.now_s))
        return Claims.of(
            self.caps, entries, np.where(is_holding, holding_s, asking_s), np.where(is_holding, 0, asking_s)
        )

    def claims_of(self, table: Timetable, kind: Ints, slot: Ints) -> Claims:
        """Of routes that these vehicles might take."""
        entries = self.caps.entries(table, kind, slot, self.visits)
        count = len(self.caps)
        return self.claims(
            entries, np.isin(slot[entries.route] * count + entries.limit, self.booked.slot * count + self.booked.limit)
        )

    def fixed_claims(self, but: Bools) -> Claims:
        """Of the vehicles that have passed, and of all bookings `but` these."""
        return Claims.join(self.passed, self.claims(self.booked.take(~but).entries, True))

    def first_legs_of(self, slots: Ints) -> Bools:
        """By booking."""
        return np.isin(self.booked.slot, slots) & (self.booked.row == FIRST_LEG)


class FullCaps:
    """The caps as a quote meets them: it takes no place, and goes round those that have none. Any thread may ask."""

    def __init__(self, state: CapState, rules: Sequence[RoadRule]) -> None:
        """`rules` has, for each cap, the rule that keeps through traffic out."""
        self._state = state
        self._rules = rules

    def at(self, time_s: float) -> tuple[RoadRule, ...]:
        caps = self._state.caps
        return tuple(
            self._rules[limit]
            for limit, until_s in self._full_until_s.items()
            if time_s < until_s and any(start_s <= time_s < end_s for start_s, end_s in caps.limits[limit].periods)
        )

    @functools.cached_property
    def _full_until_s(self) -> dict[int, float]:
        state = self._state
        capacity = state.caps.capacity
        claims = state.fixed_claims(np.zeros(len(state.booked.slot), bool))
        crowding = Crowding.of(claims, capacity - 1)
        until_s = dict.fromkeys(np.flatnonzero(capacity == 0).tolist(), np.inf)
        for limit, last in {limit: moment for moment, limit in enumerate(crowding.limit.tolist())}.items():
            ends_s = np.sort(claims.to_s[(crowding.low <= last) & (last < crowding.high)])
            until_s.setdefault(limit, ends_s[-capacity[limit]])
        return until_s
