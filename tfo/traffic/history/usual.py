"""The usual time of every movement at every time of the week, from however little has been seen.

Each estimate starts from a coarser one, and moves toward its own data as that grows:

    the defaults, like roads, the neighbourhood, the road, the turn,
    the city at this hour, the road at such hours, the turn at this hour on like days.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, distinct
from tfo.kernels.compiling import side_by_side
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.own_hours import CellEvidence, Pooling, nearness, refine
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.local_time import DAY, WEEK, is_weekend, of_week, quarters_at
from tfo.traffic.movements import Movements

LEAST_PACE = 0.7  # of the time at the speed limit. No estimate, usual or live, is below it.
KEPT_QUARTERS = 8  # quarter hours whose estimates are cached


@dataclass(frozen=True)
class UsualTuning:
    """The constants of the usual times. They are for experiments, and are not a user's settings.

    A prior is what the coarser estimate is worth against a finer one's own data, as in any shrinkage estimator. The
    values are judgements that were tried in simulation and on taxi trips; none comes from a publication.
    """

    level_prior_s: float = 3000.0
    """Seconds of driving that move the city's level half-way. Several trips, so that one trip does not set it."""
    zone_prior_s: float = 600.0
    """The same for a neighbourhood: about one trip, since a neighbourhood sees a small part of the driving."""
    edge_prior: float = 1.5
    """Passes that move a road half-way from its neighbourhood. Few, because roads differ more than passes do."""
    turn_prior: float = 2.0
    """Passes that move a turn half-way from its road. One pass may just have met a red light."""
    edge_hours_prior: float = 10.0
    """Passes that give a road a rush hour of its own. Many, because most roads follow the city's."""
    turn_hour_prior: float = 6.0
    """Passes that give a turn its own time at one hour. A queue at one turn is common, but so is luck at a signal."""
    like_roads_prior: float = 5.0
    """How firmly the pace of a road class and the wait of a kind of turn keep to their defaults: all roads use them."""
    most_votes: float = 5.0
    """Passes of one movement that count toward like roads, so that a depot's street does not speak for its class."""
    settled_s: float = 15_000.0
    """Seconds of driving after which trips may correct promises: five level priors, when the defaults keep a sixth."""

    hours_blur: float = 4.0
    """The standard deviation, in quarter hours, over which a road's data is shared. A rush lasts about two hours."""
    hour_blur: float = 1.0
    """The same for a turn. It is narrower, to keep a short daily queue such as that at a school."""
    level_blur: float = 2.0
    """The same for the city's level, which has the data to follow the shoulders of a rush."""
    like_day: float = 0.7
    """The weight of another weekday for a weekday, or of Saturday for Sunday. Such days mostly share a pattern."""
    other_day: float = 0.15
    """The weight of a weekend for a weekday, and the reverse. They share the roads but not the rush hours."""

    unusual_s: float = 45.0
    """A pass is a jam if it took this much over twice its usual time. A long red light alone should not be one."""
    unusual_weight: float = 0.02
    """The weight of a jam that is no habit. Not 0, so a turn with no other data has some."""
    habit_days: int = 3
    """A jam at one place and hour on so many days is a habit. Two may be a coincidence."""
    slow_factor: float = 1.5
    """With `slow_s`: a turn that takes this many times as long as like roads is one that routes begin to avoid."""
    slow_s: float = 30.0
    """Seconds on top of `slow_factor`, since a short turn's time is mostly its luck at the junction."""
    retry_within_days: int = 14
    """A turn's only slow day is set aside if the fleet is near again within so many days: two of each weekday."""


class UsualAtTime(NamedTuple):
    """The usual times at a moment that lies a `share` of the way from one quarter hour's middle to the next."""

    early_s: Floats
    late_s: Floats
    share: np.float32

    def of(self, movement: Ints | slice) -> Floats:
        early_s = self.early_s[movement]
        return early_s + self.share * (self.late_s[movement] - early_s)


class Usual:
    """Never changes once made, so any thread may ask it."""

    def __init__(
        self,
        movements: Movements,
        cells: Cells,
        typical: EdgeSpeeds,
        tuning: UsualTuning = UsualTuning(),
        odd_days: Ints | None = None,
    ) -> None:
        if odd_days is not None and len(odd_days):
            cells = cells.without(odd_days)
        self.tuning = tuning
        self._movements = movements
        self._typical = typical
        self._typical_row = np.full(movements.network.edge_count, -1, np.int32)
        self._typical_row[typical.edge] = np.arange(len(typical.edge))
        self._like_s = movements.times_s()
        self._factor = np.ones(movements.count, np.float32)  # of each movement, against its like or its provider's time
        self.level = self._first_level = self._typical_level()  # the city's, by quarter hour of the week
        self.is_settled = bool(np.einsum("i,i", cells.passes * cells.say, cells.time_s) >= self.tuning.settled_s)
        self._known: dict[int, Floats] = {}
        self._cells = cells = cells.take(np.argsort((cells.quarter % DAY).astype(np.uint8), kind="stable"))
        self._first = np.searchsorted(cells.quarter % DAY, np.arange(DAY + 1))
        self._weight = cells.weights()
        self._slot = of_week(cells.quarter + cells.span // 2)
        self._long = np.flatnonzero(cells.span > 1)
        is_seen = np.zeros(movements.count, bool)
        is_seen[cells.movement] = True
        # A ferry keeps to its duration whatever the traffic ashore, until the fleet has sailed on it.
        aboard = np.flatnonzero(movements.network.is_ferry[movements.edge])
        self._timetabled = aboard[~np.isin(movements.edge[aboard], movements.edge[aboard[is_seen[aboard]]])]
        self._driven = np.flatnonzero(is_seen[: movements.turn_count] & ~movements.network.turns.u_turn)
        self._driven_edge = movements.turn_count + movements.edge[self._driven].astype(np.intp)  # as a movement
        self._copies = np.flatnonzero(movements.original != np.arange(movements.count))
        passes = np.bincount(cells.movement, self._weight, movements.count)[movements.original[self._copies]]
        self._unlearned = tuning.turn_prior / (passes + tuning.turn_prior)  # the share of each copy's time
        if cells.size:
            seen, which = np.flatnonzero(is_seen), (is_seen.cumsum(dtype=np.int32)[cells.movement] - 1).astype(np.intp)
            self._fit_places(seen, which)
            habitual, confirmed = side_by_side(self._habitual, self._confirmed)
            self._weight = self._weight * np.minimum(habitual, confirmed)
            self._fit_level()
            self._fit_places(seen, which)
        self._expected_s = self.broadly_s(cells.movement, self._slot)

    def arrays(self) -> dict[str, Any]:
        """All that has been fitted, and the quarter hours that have been estimated, for `of_arrays`."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray | bool)}
        for group, columns in (("cells", self._cells), ("typical", self._typical)):
            arrays |= {f"{group}.{name}": column for name, column in columns._asdict().items()}
        return arrays | {str(slot): times_s for slot, times_s in self._known.items()}

    @classmethod
    def of_arrays(cls, movements: Movements, tuning: UsualTuning, arrays: Mapping[str, Any]) -> "Usual":
        usual = cls.__new__(cls)
        vars(usual).update({name: value for name, value in arrays.items() if name.isidentifier()})
        usual.tuning = tuning
        usual._movements = movements
        usual._typical = EdgeSpeeds(*(arrays[f"typical.{name}"] for name in EdgeSpeeds._fields))
        usual._cells = Cells(*(arrays[f"cells.{name}"] for name in Cells._fields))
        usual._known = {int(name): times_s for name, times_s in arrays.items() if name.isdecimal()}
        return usual

    def at(self, quarter: int) -> Floats:
        """The time of each movement in the middle of this quarter hour."""
        varies = self._cells.size or len(self._typical.edge)
        slot = int(of_week(np.array(quarter))) if varies else 0
        if (times_s := self._known.get(slot)) is None:
            times_s = self._estimate(slot)
            self._known = dict([*self._known.items()][1 - KEPT_QUARTERS :]) | {slot: times_s}
        return times_s

    def moment(self, zone: tzinfo, time_s: float) -> UsualAtTime:
        before, share = divmod(float(quarters_at(zone, np.array([time_s]))[0]) - 0.5, 1)
        return UsualAtTime(self.at(int(before)), self.at(int(before) + 1), np.float32(share))

    def broadly_s(self, movement: Ints | slice, slot: Ints) -> Floats:
        """The times of these movements in these quarters of the week, without what is peculiar to both at once."""
        return self._before_own_data_s(movement, slot) * self._factor[movement]

    def _before_own_data_s(self, movement: Ints | slice, slot: Ints) -> Floats:
        times_s = self._like_s[movement] * self.level[slot]
        if len(self._typical.edge):
            edge = self._movements.edge[movement]
            row = self._typical_row[edge]
            given_s = self._movements.network.edges.length_m[edge] / self._typical.mps[row, slot]
            times_s = np.where(row >= 0, given_s + self._movements.bend_s[movement], times_s)
        return times_s.astype(np.float32)

    def _typical_level(self) -> Floats:
        """Roads that a provider does not cover have their rush hour too."""
        length_m = self._movements.network.edges.length_m[self._typical.edge].astype(np.float32)
        some = slice(None, None, len(length_m) // 5000 + 1)
        total_s = length_m[some] @ (1 / self._typical.mps[some].astype(np.float32))
        return ((total_s + self.tuning.level_prior_s) / (total_s.mean() + self.tuning.level_prior_s)).astype(np.float32)

    def _fit_places(self, seen: Ints, which: Ints) -> None:
        """Cell `c` is of the movement `seen[which[c]]`. Most of a large map has never been seen."""
        movements, cells = self._movements, self._cells

        def total(values: Floats, weight: Floats) -> Floats:
            return np.bincount(which, weight * values, len(seen))

        def tally(weight: Floats) -> tuple[Floats, Floats, Floats]:
            """Each movement's passes, their time, and its votes."""
            passes = np.maximum(total(np.ones(1, np.float32), weight), 1e-9)
            return passes, total(cells.time_s, weight), passes / (1 + passes / self.tuning.most_votes)

        # Other roads learn only from the passes that several vehicles bore out.
        borne_out = self._weight * cells.say
        passes, seen_s, votes = tally(borne_out)
        mean_s = seen_s / np.maximum(total(self.level[self._slot], borne_out), 1e-9)
        self._like_s = _like_roads_s(movements, seen, votes, mean_s, self.tuning.like_roads_prior)

        before_s = self._before_own_data_s(cells.movement, self._slot)
        expected_s = total(before_s, borne_out)
        say = votes / passes
        zone, zones = movements.zone[seen], movements.zone.max() + 1
        # One jammed road says little of its neighbours.
        capped_s = np.minimum(seen_s, 2 * expected_s)
        of_zone = _ratio(zone, zones, say * capped_s, say * expected_s, self.tuning.zone_prior_s)

        passes, seen_s, votes = tally(self._weight)
        say = votes / passes
        expected_s = total(before_s, self._weight) * of_zone[zone]
        edge, edges = movements.edge[seen], movements.network.edge_count
        edge_s = np.bincount(edge, say * expected_s, edges) / np.maximum(np.bincount(edge, votes, edges), 1e-9)
        of_edge = _ratio(edge, edges, say * seen_s, say * expected_s, self.tuning.edge_prior * edge_s + 1e-9)
        expected_s *= of_edge[edge]
        self._factor = of_zone.astype(np.float32)[movements.zone] * of_edge.astype(np.float32)[movements.edge]
        self._factor[seen] *= (passes * seen_s / np.maximum(expected_s, 1e-9) + self.tuning.turn_prior) / (
            passes + self.tuning.turn_prior
        )

    def _fit_level(self) -> None:
        """From any day at about this time, to like days at any time and at this one, to this day of the week."""
        cells = self._cells
        unprovided = self._typical_row[self._movements.edge[cells.movement]] < 0
        short = self._weight * cells.say * (cells.span <= 4) * unprovided
        expected_s = self.broadly_s(cells.movement, self._slot)
        seen_s = np.minimum(cells.time_s, 3 * expected_s)
        seen, expected = (np.bincount(self._slot, short * s, WEEK).reshape(7, DAY) for s in (seen_s, expected_s))
        weekend = np.arange(7) >= 5
        like = (weekend[:, None] == weekend).astype(float)
        level = np.ones((7, DAY))
        steps = (
            (np.ones((7, 7)), 2 * self.tuning.level_blur),
            (like, DAY),
            (like, self.tuning.level_blur),
            (np.eye(7), self.tuning.level_blur),
        )
        for days, blur in steps:
            near = nearness(np.arange(DAY)[:, None] - np.arange(DAY), blur)
            # However much one day has seen, it may have been an odd one.
            prior_s = (
                self.tuning.level_prior_s + (days.sum() == 7) * (like @ expected @ near) / like.sum(axis=1)[:, None]
            )
            level *= (days @ seen @ near + prior_s) / (days @ (expected * level) @ near + prior_s)
        self.level = (self._first_level * level.ravel()).astype(np.float32)

    def _habitual(self) -> Floats:
        """Next to nothing for a jam that was seen on few of the days with data for its road and hour, and else 1."""
        cells = self._cells
        unusual = cells.time_s > 2 * self.broadly_s(cells.movement, self._slot) + self.tuning.unusual_s
        edge = self._movements.edge[cells.movement]
        jammed_edge = np.bincount(edge[unusual], minlength=self._movements.network.edge_count) > 0
        examined = np.flatnonzero(jammed_edge[edge] & (cells.days == 1))
        quarter = cells.quarter[examined]
        place = (edge[examined].astype(np.int64) * 2 + is_weekend(quarter)) * 24 + quarter % DAY // 4
        place = np.unique(place, return_inverse=True)[1]
        day = quarter // DAY

        def days_in(group: Ints, counted: np.ndarray | slice) -> Ints:
            found = distinct(group[counted] << 20 | day[counted]) >> 20
            return np.bincount(found, minlength=group.max(initial=0) + 1)[group]

        odd = unusual[examined]
        jammed_days = days_in(place, odd)
        habit = (2 * jammed_days > days_in(place, slice(None))) | (jammed_days >= self.tuning.habit_days)
        habit |= days_in(7 * place + day % 7, odd) > 1  # as on a market day
        # The quarters in which it built up and cleared go with it.
        spoilt = np.isin(place << 20 | day, (place << 20 | day)[odd & ~habit])
        weight = np.ones(cells.size, np.float32)
        weight[examined[spoilt]] = self.tuning.unusual_weight
        return weight

    def _confirmed(self) -> Floats:
        """Next to nothing for a turn's only slow day, once the fleet has been nearby at that hour again; and else 1.

        The fleet avoids a slow turn, and so would never learn that it was one bad day. This has it try once more.
        """
        cells = self._cells
        weight = np.ones(cells.size, np.float32)
        like_s = self._before_own_data_s(cells.movement, self._slot)
        slow = np.flatnonzero(cells.time_s > self.tuning.slow_factor * like_s + self.tuning.slow_s)
        day = cells.quarter // DAY
        first, last = np.full(self._movements.count, 2**30, np.int32), np.full(self._movements.count, -2, np.int32)
        np.minimum.at(first, cells.movement[slow], np.where(cells.days[slow] > 1, -1, day[slow]))
        np.maximum.at(last, cells.movement[slow], day[slow])
        lone = slow[first[cells.movement[slow]] == last[cells.movement[slow]]]
        if len(lone):
            place = (self._movements.zone[cells.movement].astype(np.int64) * 2 + is_weekend(cells.quarter)) * 24
            visit = (place + cells.quarter % DAY // 4) << 20 | day
            visits = np.append(distinct(visit), 2**62)
            next_visit = visits[np.searchsorted(visits, visit[lone], "right")]
            weight[lone[next_visit - visit[lone] <= self.tuning.retry_within_days]] = self.tuning.unusual_weight
        return weight

    def _estimate(self, slot: int) -> Floats:
        movements = self._movements
        tuning = self.tuning
        times_s = self.broadly_s(slice(None), np.array(slot))
        if (cells := self._cells).size:
            weekday = np.arange(7)
            is_like = (weekday >= 5) == (slot >= 5 * DAY)
            by_weekday = np.select([weekday == slot // DAY, is_like], [1, tuning.like_day], tuning.other_day)
            by_cell = cells.movement, self._slot, cells.span, self._weight, cells.time_s, self._expected_s
            of_roads = Pooling(tuning.hours_blur, tuning.edge_hours_prior, by_weekday)
            of_turns = Pooling(tuning.hour_blur, tuning.turn_hour_prior, by_weekday)
            refine(CellEvidence(*by_cell, self._first, self._long), movements.edge, slot, of_roads, of_turns, times_s)
        np.maximum(times_s, LEAST_PACE * movements.free_s, out=times_s)
        original = movements.original[self._copies]
        # A copy may end a wide U-turn. What that adds is in the turn's own times, once the fleet has driven it.
        turning_s = (movements.bend_s[self._copies] - movements.bend_s[original]) * self._unlearned
        times_s[self._copies] = times_s[original] + turning_s
        times_s[self._timetabled] = movements.times_s(which=self._timetabled)
        # No turn takes less than its edge. Few trips end on one, so they must not raise it above any driven turn.
        np.minimum.at(times_s, self._driven_edge, times_s.take(self._driven))
        return times_s


def _ratio(group: Ints, groups: int, seen_s: Floats, expected_s: Floats, prior_s: Floats | float) -> Floats:
    """For each group, how much longer than expected its members took."""
    return (np.bincount(group, seen_s, groups) + prior_s) / (np.bincount(group, expected_s, groups) + prior_s)


def _like_roads_s(movements: Movements, seen: Ints, votes: Floats, mean_s: Floats, prior: float) -> Floats:
    """Fit the pace of each class of road and the wait of each kind of turn, held toward the defaults."""
    default_s = movements.times_s(which=seen)
    free_s = movements.free_s[seen].astype(float)
    road_class, kind = movements.road_class[seen].astype(int), movements.kind[seen]
    weight = votes / (default_s + 5)  # A longer movement varies more.
    surprise_s = np.minimum(mean_s - default_s, 2 * default_s + 10)
    pace, wait_s = movements.tuning.pace, movements.tuning.wait_s
    classes, kinds = len(pace), wait_s.size
    mixed = np.bincount(road_class * kinds + kind, weight * free_s, classes * kinds).reshape(classes, kinds)
    normal = np.block(
        [
            [np.diag(np.bincount(road_class, weight * free_s**2, classes)), mixed],
            [mixed.T, np.diag(np.bincount(kind, weight, kinds))],
        ]
    )
    pull = np.concatenate(
        [np.bincount(road_class, weight * free_s * surprise_s, classes), np.bincount(kind, weight * surprise_s, kinds)]
    )
    # How far each may be from its default. The classes tend to be off together, and no turn means no wait.
    doubt = np.diag(np.concatenate([np.full(classes, 0.1), 0.5 + wait_s.ravel() / 2]) ** 2)
    doubt[:classes, :classes] += 0.15**2
    doubt[classes, classes] = 1e-6
    change = np.linalg.solve(normal + prior * np.linalg.inv(doubt), pull)
    return movements.times_s(
        np.maximum(pace + change[:classes], LEAST_PACE), np.maximum(wait_s.ravel() + change[classes:], 0)
    )
