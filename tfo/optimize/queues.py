"""Queues at kerbs: how long each vehicle waits for a place, and the terms that put that waiting into the QUBO.

The sum of the waits is not a cost between pairs, so `KerbTerms` expands it about the calls that the vehicles hold:

- Two calls at a kerb are coupled by the time for which one would hold up the other. In one queue that is a dwell
  divided by the kerb's places. It falls to nothing once the kerb has had a free place for a dwell between the two.
- The linear terms make up the rest, so the change in the waits is exact when any one vehicle changes its call.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tfo.congestion.footprint import exposures
from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Bools, Floats, Ints, offsets, owners
from tfo.kernels.compiling import inner_kernel, kernel
from tfo.optimize.places import LimitTerms

NO_KERB = -1  # of a place with room for all
USUAL_DWELL_S = 60.0  # at a destination, or at a stop that gives none: about one pick-up
LEAST_DWELL_S = 1.0  # in a coupling, whose marks need an amplitude
SWEEPS = 8
MIN_GAIN_S = 1e-6


class Calls(NamedTuple):
    """Vehicles' possible calls at kerbs. A kerb serves those that come in the order of their arrival."""

    kerb: Ints
    arrive_s: Floats
    dwell_s: Floats

    def take(self, which: Ints | Bools) -> "Calls":
        return Calls(*(column[which] for column in self))

    def typed(self) -> "Calls":
        """With the types that the kernels are compiled for."""
        return Calls(self.kerb.astype(np.int64), self.arrive_s.astype(float), self.dwell_s.astype(float))


class KerbChoice(NamedTuple):
    """Stop `s` makes one of the calls `first[s]:first[s + 1]`, now `held[s]`. The calls after those are all made."""

    calls: Calls
    capacity: Ints  # by kerb
    first: Ints
    held: Ints

    def made(self, choice: Ints) -> Bools:
        is_made = np.arange(len(self.calls.kerb)) >= self.first[-1]
        is_made[choice] = True
        return is_made

    def waited_s(self, choice: Ints) -> float:
        return float(waits_s(self.calls.take(self.made(choice)), self.capacity).sum())

    def cheapest(self, cost_s: Floats) -> Ints:
        """A call for each stop. One stop moves at a time, while that lowers the sum of `cost_s` and all the waits."""
        return _solve(self, cost_s)[0]

    def added_waits_s(self) -> Floats:
        """What each of the stops' calls adds to the sum of the waits, while the other stops hold theirs."""
        calls = self.calls.typed()
        held = self.held.astype(np.int64)
        return _added_waits_s(
            calls, _Lines.of(calls, self.capacity), self.first.astype(np.int64), held, self.made(held)
        )


class KerbTerms(LimitTerms):
    """What the waits at kerbs add to a choice among routes. Vehicle `v` has the routes `first[v]:first[v + 1]`."""

    def __init__(self, first: Ints, call: Ints, stops: KerbChoice) -> None:
        """`call` is the one that each route makes, or -1 for a vehicle without a stop. Its first makes the held one."""
        self._call = call
        self._stops = stops
        calling = np.flatnonzero(call >= 0)
        self.wait_s = np.zeros(len(call))  # what each route adds to the waits, if no other stop moves
        self.wait_s[calling] = stops.added_waits_s()[call[calling]]
        route = calling[stops.calls.kerb[call[calling]] != NO_KERB]
        calls = stops.calls.take(call[route])
        amplitude = np.sqrt(np.maximum(calls.dwell_s, LEAST_DWELL_S) / np.maximum(stops.capacity[calls.kerb], 1))
        bounds = offsets(np.bincount(route, minlength=len(call)))
        marks = Marks(bounds, calls.kerb.astype(np.int32), _positions(stops, calls), amplitude)
        pairs = Problem.of(first, self.wait_s, marks)
        super().__init__(first, self.wait_s - exposures(pairs.footprint, pairs.load(first[:-1])), marks)
        self.rivals = _linked(owners(first)[route], calls.kerb)

    def moving(self, choice: Ints) -> Ints:
        """The vehicles whose stops this choice moves."""
        return np.flatnonzero(self._call[choice] != self._call[self._first[:-1]])

    def without_losses(self, choice: Ints, problem: Problem) -> Ints:
        """The choice, without the moves that lose in the real queues. `problem` has these terms among its own.

        The couplings only approximate what several moves do together, and a rider is told of each.
        """
        if not len(vehicles := self.moving(choice)):
            return choice
        routes = np.column_stack([choice[vehicles], self._first[vehicles]]).ravel()
        whole_s, own_s = (
            each.linear[routes] + exposures(each.footprint, each.load(choice), routes) for each in (problem, self.alone)
        )
        stops = self._stops
        others = np.flatnonzero(stops.made(np.setdiff1d(stops.held, self._call[routes])))
        first = 2 * np.arange(len(vehicles) + 1)
        either = KerbChoice(stops.calls.take(np.append(self._call[routes], others)), stops.capacity, first, first[:-1])
        cost_s = whole_s - own_s
        kept = either.cheapest(cost_s)
        for group in self.rivals:  # Two stops that swap kerbs may lose together, though neither gains by going back.
            if (is_theirs := np.isin(vehicles, group)).any():
                back = np.where(is_theirs, first[:-1] + 1, kept)
                kept = min(back, kept, key=lambda each: cost_s[each].sum() + either.waited_s(each))
        choice = choice.copy()
        choice[vehicles] = routes[kept]
        return choice


def _positions(stops: KerbChoice, asked: Calls) -> Floats:
    """For how many mean dwells each call's kerb has had a free place when the call arrives, under the held calls."""
    made = stops.calls.take(stops.made(stops.held))
    leave_s = made.arrive_s + waits_s(made, stops.capacity) + made.dwell_s
    position = np.empty(len(asked.kerb))
    for kerb in np.unique(asked.kerb).tolist():
        here, theirs = asked.kerb == kerb, made.kerb == kerb
        comes_s, goes_s = np.sort(made.arrive_s[theirs]), np.sort(leave_s[theirs])
        times_s = np.unique(np.concatenate([comes_s, goes_s, asked.arrive_s[here]]))
        present = np.searchsorted(comes_s, times_s, "right") - np.searchsorted(goes_s, times_s, "right")
        free_s = np.append(0.0, np.cumsum(np.diff(times_s) * (present[:-1] < stops.capacity[kerb])))
        dwell_s = max(asked.dwell_s[here].mean(), LEAST_DWELL_S)
        position[here] = free_s[np.searchsorted(times_s, asked.arrive_s[here])] / dwell_s
    return position


def _linked(vehicle: Ints, kerb: Ints) -> list[Ints]:
    """From pairs of a vehicle and a kerb, the groups of vehicles that shared kerbs link."""
    vehicles, node = np.unique(vehicle, return_inverse=True)
    size = len(vehicles) + kerb.max(initial=0) + 1
    graph = scipy.sparse.csr_array((np.ones(len(node)), (node, len(vehicles) + kerb)), shape=(size, size))
    group = connected_components(graph, directed=False)[1][: len(vehicles)]
    return [vehicles[group == each] for each in np.unique(group)]


class _Lines(NamedTuple):
    """The calls of kerb `k` are `order[first[k]:first[k + 1]]`, by their arrival."""

    first: Ints
    order: Ints
    capacity: Ints

    @classmethod
    def of(cls, calls: Calls, capacity: Ints) -> "_Lines":
        order = np.lexsort((calls.arrive_s, calls.kerb))
        first = np.searchsorted(calls.kerb[order], np.arange(len(capacity) + 1))
        return cls(first, order, np.clip(capacity.astype(np.int64), 1, np.maximum(np.diff(first), 1)))


def waits_s(calls: Calls, capacity: Ints) -> Floats:
    """How long each call waits for a place, if all are made."""
    return _solve(KerbChoice(calls, capacity, np.zeros(1, np.int64), np.empty(0, np.int64)), np.empty(0))[1]


def _solve(stops: KerbChoice, cost_s: Floats) -> tuple[Ints, Floats]:
    calls, first = stops.calls.typed(), stops.first
    choice = stops.held.astype(np.int64)
    wait_s = np.zeros(len(calls.kerb))
    # The cheapest moves are tried first, so that the vehicles that leave a queue are those that lose least.
    moves = np.flatnonzero(np.diff(first)[owners(first)] > 1)
    vehicle = owners(first)[moves].astype(np.int64)
    order = np.argsort(cost_s[moves] - cost_s[choice[vehicle]], kind="stable")
    lines = _Lines.of(calls, stops.capacity)
    _descend(calls, lines, cost_s.astype(float), moves[order], vehicle[order], choice, stops.made(choice), wait_s)
    return choice, wait_s


@kernel
def _added_waits_s(calls: Calls, lines: _Lines, first: Ints, held: Ints, is_made: Ints) -> Floats:
    added_s = np.zeros(first[-1])
    free_s = np.empty(len(is_made) + 1)
    wait_s = np.empty(len(is_made))
    for stop in range(len(held)):
        is_made[held[stop]] = False
        for call in range(first[stop], first[stop + 1]):
            without_s = _queue(calls, lines, calls.kerb[call], is_made, free_s, wait_s)
            is_made[call] = True
            added_s[call] = _queue(calls, lines, calls.kerb[call], is_made, free_s, wait_s) - without_s
            is_made[call] = False
        is_made[held[stop]] = True
    return added_s


@kernel
def _descend(
    calls: Calls, lines: _Lines, cost_s: Floats, moves: Ints, vehicle: Ints, choice: Ints, is_made: Ints, wait_s: Floats
) -> None:
    kerbs = len(lines.capacity)
    free_s = np.empty(len(wait_s) + 1)
    total_s = np.zeros(kerbs + 1)  # The last is that of `NO_KERB`.
    for kerb in range(kerbs):
        total_s[kerb] = _queue(calls, lines, kerb, is_made, free_s, wait_s)
    for _ in range(SWEEPS):
        has_moved = False
        for index in range(len(moves)):
            old, new = choice[vehicle[index]], moves[index]
            left, joined = calls.kerb[old], calls.kerb[new]
            if old == new or cost_s[new] - cost_s[old] >= total_s[left]:
                continue
            is_made[old], is_made[new] = False, True
            left_s = _queue(calls, lines, left, is_made, free_s, wait_s)
            joined_s = _queue(calls, lines, joined, is_made, free_s, wait_s)
            change_s = (
                cost_s[new] - cost_s[old] + left_s - total_s[left] + (joined != left) * (joined_s - total_s[joined])
            )
            if change_s < -MIN_GAIN_S:
                choice[vehicle[index]] = new
                total_s[left], total_s[joined] = left_s, joined_s
                has_moved = True
            else:
                is_made[old], is_made[new] = True, False
        if not has_moved:
            break


@inner_kernel
def _queue(calls: Calls, lines: _Lines, kerb: int, is_made: Ints, free_s: Floats, wait_s: Floats) -> float:
    """Fill in the waits at one kerb, and return their sum."""
    if kerb < 0:
        return 0.0
    places = lines.capacity[kerb]
    for place in range(places):
        free_s[place] = -np.inf
    total_s = 0.0
    for index in range(lines.first[kerb], lines.first[kerb + 1]):
        call = lines.order[index]
        if is_made[call]:
            soonest = 0
            for place in range(1, places):
                if free_s[place] < free_s[soonest]:
                    soonest = place
            wait_s[call] = max(free_s[soonest] - calls.arrive_s[call], 0.0)
            free_s[soonest] = calls.arrive_s[call] + wait_s[call] + calls.dwell_s[call]
            total_s += wait_s[call]
    return total_s
