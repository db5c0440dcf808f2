"""A lower bound on the cost of any choice.

The triangle max(1 − |d|, 0) is a positive semidefinite kernel. So with K the matrix of all pairs of routes, a
vehicle's own included, f(x) = ½ xᵀKx + (linear − ½ diag K)ᵀx is convex, and equals the cost wherever each
vehicle takes one whole route. A convex function lies above its tangent, so the least value of the tangent at
any fractional x is a bound (the Frank–Wolfe dual). The nearer x is to f's minimum, the tighter it is.
"""

import numpy as np

from tfo.arrays import Floats, Ints, offsets, owners
from tfo.congestion.footprint import Footprint, exposure, exposures, loading, prefetch_mark, set_share
from tfo.congestion.problem import Problem
from tfo.kernels import in_chunks, lean_kernel

CLOSE_ENOUGH = 0.005  # the share of the cost by which the bound may stay under it
SLOW_PROGRESS = 0.97  # the search also ends when a sweep leaves this much of that gap


def lower_bound(problem: Problem, choice: Ints, sweeps: int = 60) -> float:
    """No choice among the problem's routes costs less. `choice` should be a good one, to start from."""
    if not problem.vehicles:
        return 0.0
    first, footprint = problem.first, problem.footprint
    vehicle, counts = owners(first), np.diff(first)
    own_first = offsets(counts[vehicle])
    own = np.empty(own_first[-1])
    in_chunks(lambda start, stop: _own_weights(footprint, first, own_first, start, stop, own), len(counts), 2048)
    row = owners(own_first)
    column = first[vehicle[row]] + np.arange(len(own)) - own_first[row]
    linear = problem.linear - own[row == column] / 2
    share = np.zeros(len(linear))
    share[choice] = 1
    load = loading(footprint, share)

    bound, cost, gaps = -np.inf, 0.0, list[float]()
    while True:
        pressure = exposures(footprint, load) + np.bincount(row, own * share[column], len(linear))
        slope = pressure + linear
        least = np.minimum.reduceat(slope, first[:-1])
        cost = cost or share @ (pressure / 2 + linear)
        bound = max(bound, least.sum() - share @ pressure / 2)
        gaps.append(cost - bound)
        stalled = len(gaps) > 4 and gaps[-1] > SLOW_PROGRESS**3 * gaps[-4]
        if len(gaps) > sweeps or gaps[-1] <= CLOSE_ENOUGH * cost or stalled:
            return float(max(bound, np.minimum.reduceat(problem.linear, first[:-1]).sum()))
        unsettled = np.flatnonzero(np.add.reduceat(share * slope, first[:-1]) - least > 1e-9)
        _relax(footprint, first, unsettled, linear, own_first, own, share, load)


@lean_kernel
def _own_weights(footprint: Footprint, first: Ints, own_first: Ints, start: int, end: int, own: Floats) -> None:
    """K between the routes of each vehicle: row `r` is `own_first[r]:own_first[r + 1]`."""
    marks = footprint.marks
    for vehicle in range(start, end):
        for mark in marks[footprint.first[first[vehicle]] : footprint.first[first[vehicle + 1]]]:
            prefetch_mark(footprint, mark)
        for a in range(first[vehicle], first[vehicle + 1]):
            for b in range(a, first[vehicle + 1]):
                # Both lists of marks are in order, so one pass finds those that meet.
                behind, stop, total = footprint.first[b], footprint.first[b + 1], 0.0
                for mark in marks[footprint.first[a] : footprint.first[a + 1]]:
                    while behind < stop and marks[behind] < footprint.low[mark]:
                        behind += 1
                    index = behind
                    while index < stop and marks[index] < footprint.high[mark]:
                        closeness = 1 - abs(footprint.position[marks[index]] - footprint.position[mark])
                        total += closeness * footprint.amplitude[mark] * footprint.amplitude[marks[index]]
                        index += 1
                own[own_first[a] + b - first[vehicle]] = own[own_first[b] + a - first[vehicle]] = total


@lean_kernel
def _relax(
    footprint: Footprint,
    first: Ints,
    vehicles: Ints,
    linear: Floats,
    own_first: Ints,
    own: Floats,
    share: Floats,
    load: Floats,
) -> None:
    """For each vehicle, shift the best amount from its dearest route in use to its cheapest."""
    for vehicle in vehicles:
        base, stop = first[vehicle], first[vehicle + 1]
        cheap, dear, lowest, highest = base, base, np.inf, -np.inf
        for a in range(base, stop):
            slope = linear[a] + exposure(footprint, load, a)
            for b in range(base, stop):
                slope += own[own_first[a] + b - base] * share[b]
            if slope < lowest:
                cheap, lowest = a, slope
            if share[a] > 0 and slope > highest:
                dear, highest = a, slope
        if highest - lowest > 1e-9:
            curvature = own[own_first[cheap] + cheap - base] + own[own_first[dear] + dear - base]
            curvature -= 2 * own[own_first[cheap] + dear - base]
            shift = min(share[dear], (highest - lowest) / max(curvature, 1e-12))
            share[cheap] += shift
            share[dear] -= shift
            set_share(footprint, load, cheap, share[cheap])
            set_share(footprint, load, dear, share[dear])
