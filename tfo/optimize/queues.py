"""Queues at kerbs: how long each vehicle waits for a place, and which kerb each should go to."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, owners
from tfo.kernels.compiling import inner_kernel, kernel

NO_KERB = -1  # of a place with room for all
USUAL_DWELL_S = 60.0  # at a destination, or at a stop that gives none: about one pick-up
SWEEPS = 8
MIN_GAIN_S = 1e-6


class Calls(NamedTuple):
    """Vehicles' possible calls at kerbs. A kerb serves those that come in the order of their arrival."""

    kerb: Ints
    arrive_s: Floats
    dwell_s: Floats


class _Lines(NamedTuple):
    """The calls of kerb `k` are `order[first[k]:first[k + 1]]`, by their arrival."""

    first: Ints
    order: Ints
    capacity: Ints

    @classmethod
    def of(cls, calls: Calls, capacity: Ints) -> "_Lines":
        order = np.lexsort((calls.arrive_s, calls.kerb))
        first = np.searchsorted(calls.kerb[order], np.arange(len(capacity) + 1))
        return cls(first, order, np.clip(capacity, 1, np.maximum(np.diff(first), 1)))


def waits_s(calls: Calls, capacity: Ints) -> Floats:
    """How long each call waits for a place, if all are made."""
    count = len(calls.kerb)
    return _solve(calls, capacity, np.arange(count + 1), np.zeros(count), np.arange(count))[1]


def choose_kerbs(calls: Calls, capacity: Ints, first: Ints, cost_s: Floats, start: Ints) -> Ints:
    """One of the calls `first[v]:first[v + 1]` for each vehicle, so that their costs and all the waits are low.

    From the choice `start`, it moves one vehicle at a time while that lowers the sum.
    """
    return _solve(calls, capacity, first, cost_s, start)[0]


def _solve(calls: Calls, capacity: Ints, first: Ints, cost_s: Floats, start: Ints) -> tuple[Ints, Floats]:
    calls = Calls(calls.kerb.astype(np.int64), calls.arrive_s.astype(float), calls.dwell_s.astype(float))
    choice = start.astype(np.int64)
    wait_s = np.zeros(len(cost_s))
    is_other = np.ones(len(cost_s), bool)
    is_other[choice] = False
    # The cheapest moves are tried first, so that the vehicles that leave a queue are those that lose least.
    moves = np.flatnonzero(np.diff(first)[owners(first)] > 1)
    vehicle = owners(first)[moves].astype(np.int64)
    order = np.argsort(cost_s[moves] - cost_s[choice[vehicle]], kind="stable")
    lines = _Lines.of(calls, capacity.astype(np.int64))
    _descend(calls, lines, cost_s.astype(float), moves[order], vehicle[order], choice, ~is_other, wait_s)
    return choice, wait_s


@kernel
def _descend(
    calls: Calls, lines: _Lines, cost_s: Floats, moves: Ints, vehicle: Ints, choice: Ints, is_made: Ints, wait_s: Floats
) -> None:
    kerbs = len(lines.capacity)
    free_s = np.empty(len(cost_s) + 1)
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
