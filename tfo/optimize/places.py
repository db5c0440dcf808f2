"""Sharing out the places of caps: who gets one, and the terms that make every solver keep to that number.

A vehicle that enters a cap *claims* one of its places for the cap's period. The cap holds if no more claims overlap
than it has places. That is not a cost between pairs, so it reaches the QUBO in two steps:

1. `share_out` gives the places to the vehicles that lose most without one. It solves a linear programme, whose
   constraints form an interval matrix. With one cap a vehicle, its optimum is therefore whole, and exact.
2. `CapTerms` ties every candidate's claim to one place. Two claims that overlap on one place are a coupling of the
   QUBO, so a solver may give a place to another vehicle or change routes, and cannot gain by adding a vehicle.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Bools, Floats, Ints, argmin_each, lookup, offsets, owners, ranges
from tfo.routing.caps import CapEntries, LimitMap

NO_ROUTE = -1  # of a claim that no choice can change
EXCESS_S = 1e5  # the cost of one vehicle too many, which outweighs any detour
CONFLICT_FACTOR = 4.0  # a full overlap on one place costs this many times the most that a place is worth
_LIMITS_APART_S = 1e9  # puts all limits on one time axis


class Claims(NamedTuple):
    route: Ints
    limit: Ints
    from_s: Floats
    to_s: Floats

    @classmethod
    def of(
        cls, caps: LimitMap, entries: CapEntries, early_s: Floats | float = 0.0, late_s: Floats | float = 0.0
    ) -> "Claims":
        """With margins for vehicles that come earlier or later than expected."""
        route, limit, at_s = entries
        return cls(route, limit, at_s - early_s, at_s + caps.per_s[limit] + late_s)

    @classmethod
    def join(cls, *parts: "Claims") -> "Claims":
        empty = cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def take(self, which: Ints | Bools) -> "Claims":
        return Claims(*(column[which] for column in self))

    def fixed(self) -> "Claims":
        return self._replace(route=np.full(len(self.route), NO_ROUTE))

    def under(self, choice: Ints) -> "Claims":
        """The fixed claims, and those of the chosen routes."""
        return self.take((self.route == NO_ROUTE) | np.isin(self.route, choice))


class Crowding(NamedTuple):
    """The moments at which more claims overlap than a cap allows. Claim `c` covers the moments `low[c]:high[c]`."""

    limit: Ints
    load: Ints
    low: Ints
    high: Ints

    @classmethod
    def of(cls, claims: Claims, capacity: Ints) -> "Crowding":
        shift = claims.limit * _LIMITS_APART_S - claims.from_s.min(initial=np.inf)
        start, end = claims.from_s + shift, claims.to_s + shift
        order = np.argsort(start, kind="stable")
        ended = np.searchsorted(np.sort(end), start[order], "right")
        load = np.arange(1, len(order) + 1) - ended
        is_peak = np.diff(ended, append=len(order) + 1) > 0
        peaks = np.flatnonzero(is_peak & (load > capacity[claims.limit[order]]))
        moments = start[order[peaks]]
        return cls(claims.limit[order[peaks]], load[peaks], *(np.searchsorted(moments, each) for each in (start, end)))

    @property
    def is_crowded(self) -> Bools:
        """By claim."""
        return self.high > self.low

    def most(self, limits: int) -> Ints:
        """The highest load of each limit that is exceeded, and 0 for the others."""
        most = np.zeros(limits, np.int64)
        np.maximum.at(most, self.limit, self.load)
        return most


def peak_loads(claims: Claims, limits: int) -> Ints:
    return Crowding.of(claims, np.zeros(limits, np.int64)).most(limits)


def share_out(first: Ints, cost_s: Floats, claims: Claims, capacity: Ints) -> Ints:
    """The cheapest choice that keeps the caps, or that exceeds them least.

    Vehicle `v` has the routes `first[v]:first[v + 1]`. It keeps the first unless it is to enter other caps.
    """
    choice = first[:-1].astype(np.int64)
    options = _options(first, cost_s, claims)
    if not len(options):
        return choice
    vehicle = owners(first)[options]
    claims = claims.under(np.union1d(options, choice))
    crowding = Crowding.of(claims, capacity)
    column = lookup(options, claims.route)
    is_free = column >= 0
    low, high = crowding.low[is_free], crowding.high[is_free]
    moment = ranges(low, high)
    uses = scipy.sparse.csc_array(
        (np.ones(len(moment)), (moment, np.repeat(column[is_free], high - low))), (len(crowding.load), len(options))
    )
    room = np.maximum(capacity[crowding.limit] - crowding.load + uses.sum(axis=1), 0)
    _, group = np.unique(vehicle, return_inverse=True)
    share = _relaxed_shares(group, cost_s[options], uses, room)
    bounds = offsets(np.bincount(group))
    is_whole = share.round(6) >= 1
    choice[vehicle[is_whole]] = options[is_whole]
    room = room - uses @ is_whole
    largest = np.maximum.reduceat(share, bounds[:-1]).round(6)
    split = np.flatnonzero(largest < 1)
    for each in split[np.argsort(-largest[split], kind="stable")].tolist():
        own = range(bounds[each], bounds[each + 1])
        moments = {option: uses.indices[uses.indptr[option] : uses.indptr[option + 1]] for option in own}
        ranked = [
            (np.count_nonzero(room[used] < 1), -round(share[option], 6), cost_s[options[option]], option)
            for option, used in moments.items()
        ]
        best = min(ranked)[-1]
        room[moments[best]] -= uses.data[uses.indptr[best] : uses.indptr[best + 1]]
        choice[vehicle[best]] = options[best]
    return choice


def _options(first: Ints, cost_s: Floats, claims: Claims) -> Ints:
    """One route for each set of caps that a vehicle may enter, for the vehicles that have several sets."""
    vehicle = owners(first).astype(np.int64)
    free = claims.take(claims.route != NO_ROUTE)
    caps_key = np.zeros(len(cost_s), np.int64)
    mixed = (free.limit + 1) * 0x2545F4914F6CDD1D
    np.add.at(caps_key, free.route, (mixed ^ (mixed >> 29)) * 0x1B03738712FAD5C9)
    routes = np.flatnonzero(np.isin(vehicle, vehicle[free.route]))
    routes = routes[np.lexsort((cost_s[routes], routes != first[vehicle[routes]], caps_key[routes], vehicle[routes]))]
    is_best = np.ones(len(routes), bool)
    is_best[1:] = (np.diff(vehicle[routes]) != 0) | (np.diff(caps_key[routes]) != 0)
    routes = np.sort(routes[is_best])
    return routes[np.bincount(vehicle[routes], minlength=len(first))[vehicle[routes]] > 1]


def _relaxed_shares(group: Ints, cost_s: Floats, uses: scipy.sparse.csc_array, room: Floats) -> Floats:
    """The share of its vehicle that takes each option. All 0 if the programme has no answer."""
    count = len(group)
    open_moments = np.flatnonzero(room > 0)
    cost_s = cost_s + EXCESS_S * uses[np.flatnonzero(room <= 0)].sum(axis=0)
    if not len(open_moments):
        return np.bincount(argmin_each(cost_s, offsets(np.bincount(group))), minlength=count).astype(float)
    from scipy.optimize import linprog  # It is slow to import, and only a cap needs it.

    slack = len(open_moments)
    result = linprog(
        np.append(cost_s, np.full(slack, EXCESS_S)),
        A_ub=scipy.sparse.hstack([uses[open_moments], -scipy.sparse.identity(slack)]),
        b_ub=room[open_moments],
        A_eq=scipy.sparse.csr_array((np.ones(count), (group, np.arange(count))), (group[-1] + 1, count + slack)),
        b_eq=np.ones(group[-1] + 1),
        method="highs-ds",
    )
    return result.x[:count] if result.success else np.zeros(count)


class LimitTerms:
    """What caps or kerbs add to a choice among routes: a cost for each route, and marks that couple the rivals."""

    def __init__(self, first: Ints, linear: Floats, marks: Marks) -> None:
        self._first = first
        self.linear = linear
        self.marks = marks

    @functools.cached_property
    def alone(self) -> Problem:
        """The problem that has only these terms."""
        return Problem.of(self._first, self.linear, self.marks)


def problem_with(first: Ints, linear: Floats, marks: Marks, terms: Sequence[LimitTerms]) -> Problem:
    """The problem with these costs and marks, and with the terms. Their marks lie on edges of their own."""
    for each in terms:
        own = each.marks
        at = marks.first[owners(own.first)]
        edge = own.edge + marks.edge.max(initial=0) + 1
        columns = (np.insert(theirs, at, mine) for theirs, mine in zip(marks[1:], (edge, *own[2:]), strict=True))
        linear, marks = linear + each.linear, Marks(marks.first + own.first, *columns)
    return Problem.of(first, linear, marks)


class CapTerms(LimitTerms):
    """What the caps add to a choice among routes. `start` is a choice that keeps them as well as any can."""

    def __init__(
        self, caps: LimitMap, first: Ints, linear: Floats, claims: Claims, worth_s: Floats | None = None
    ) -> None:
        """`worth_s` is what a place in each cap costs, even while others are free."""
        worth_s = np.zeros(len(caps)) if worth_s is None else worth_s
        self._capacity = caps.capacity
        self._first = first
        is_scarce = Crowding.of(claims, caps.capacity).is_crowded | (worth_s[claims.limit] > 0)
        self.contested = np.unique(claims.limit[is_scarce & (claims.route != NO_ROUTE)])
        self._claims = claims = claims.take(np.isin(claims.limit, self.contested))
        free = claims.take(claims.route != NO_ROUTE)
        self.paid_s = np.bincount(free.route, worth_s[free.limit], len(linear)).astype(float)
        linear = linear + self.paid_s
        self.start = share_out(first, linear, claims, caps.capacity)
        self.rivals = np.unique(owners(first)[free.route])
        spread_s = np.maximum.reduceat(linear, first[:-1]) - np.minimum.reduceat(linear, first[:-1])
        conflict_s = CONFLICT_FACTOR * max(spread_s[self.rivals].max(initial=0), 60.0)
        barred_s, marks = self._tie_to_places(caps, conflict_s)
        super().__init__(first, self.paid_s + barred_s, marks)

    def or_start(self, choice: Ints) -> Ints:
        """The choice, with each rival for a cap back at its `start` if the choice exceeds that cap by more."""
        choice = choice.copy()
        claims = self._claims
        vehicle = np.append(owners(self._first), -1)[claims.route]
        allowed = self._excess(self.start)
        while (worse := self._excess(choice) > allowed).any():
            rivals = vehicle[worse[claims.limit] & (vehicle >= 0)]
            choice[rivals] = self.start[rivals]
        return choice

    def _excess(self, choice: Ints) -> Floats:
        """For each cap, the claims that overlap too many others."""
        claims = self._claims.under(choice)
        crowding = Crowding.of(claims, self._capacity)
        return np.bincount(crowding.limit, crowding.load - self._capacity[crowding.limit], len(self._capacity))

    def _tie_to_places(self, caps: LimitMap, conflict_s: float) -> tuple[Floats, Marks]:
        """The claims of `start` take the places in turn. Any other challenges the next, or its vehicle's own."""
        claims = self._claims
        claims = claims.take(np.lexsort((claims.from_s, claims.limit)))
        is_fixed = claims.route == NO_ROUTE
        is_held = is_fixed | np.isin(claims.route, self.start)
        turn = np.cumsum(is_held) - is_held
        key = np.append(owners(self._first), -1).astype(np.int64)[claims.route] * len(caps) + claims.limit
        holders = np.flatnonzero(is_held & ~is_fixed)
        own = lookup(key[holders], key)
        same_place = np.flatnonzero(~is_held & (own >= 0))
        turn[same_place] = turn[holders[own[same_place]]]
        places = np.clip(caps.capacity, 1, len(turn) + 1)[claims.limit]
        _, place = np.unique(claims.limit * (len(turn) + 1) + turn % places, return_inverse=True)
        position = (claims.from_s - claims.from_s.min(initial=np.inf)) / caps.per_s[claims.limit]

        # A claim that cannot change is no variable, so a conflict with it is a linear term.
        axis = place * (position.max(initial=0) + 2) + position
        taken = np.concatenate([[-np.inf], np.sort(axis[is_fixed]), [np.inf]])
        after = np.searchsorted(taken, axis)
        is_barred = (np.minimum(axis - taken[after - 1], taken[after] - axis) < 1) | (caps.capacity[claims.limit] == 0)
        barred_s = conflict_s * np.bincount(claims.route[is_barred & ~is_held], minlength=len(self.paid_s))

        free = np.flatnonzero(~is_fixed)
        free = free[np.argsort(claims.route[free], kind="stable")]
        first = offsets(np.bincount(claims.route[free], minlength=len(self.paid_s)))
        amplitude = np.full(len(free), np.sqrt(conflict_s))
        return barred_s, Marks(first, place[free].astype(np.int32), position[free], amplitude)
