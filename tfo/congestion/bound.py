"""A lower bound on the cost of any choice.

The triangle max(1 − |d|, 0) is a positive semidefinite kernel. So with K the matrix of all pairs of routes, a
vehicle's own included, f(x) = ½ xᵀKx + (linear − ½ diag K)ᵀx is convex, and equals the cost wherever each
vehicle takes one whole route. A convex function lies above its tangent, so the least value of the tangent at
any fractional x is a bound (the Frank–Wolfe dual). The nearer x is to f's minimum, the tighter it is.
"""

import numpy as np

from tfo.arrays import Floats, Ints, offsets, owners
from tfo.congestion.footprint import Footprint, exposure, exposures, loading, set_share
from tfo.congestion.problem import Problem
from tfo.kernels import kernel


def lower_bound(problem: Problem, choice: Ints, sweeps: int = 12) -> float:
    """No choice among the problem's routes costs less. `choice` should be a good one, to start from."""
    if not problem.vehicles:
        return 0.0
    first, footprint = problem.first, problem.footprint
    vehicle, counts = owners(first), np.diff(first)
    own_first = offsets(counts[vehicle])
    own = _own_weights(footprint, first, own_first)
    linear = problem.linear - own[own_first[:-1] + np.arange(len(vehicle)) - first[vehicle]] / 2
    share = np.zeros(len(linear))
    share[choice] = 1
    load = loading(footprint, share)
    for _ in range(sweeps):
        _relax(footprint, first, linear, own_first, own, share, load)

    row = owners(own_first)
    column = first[vehicle[row]] + np.arange(len(own)) - own_first[row]
    pressure = exposures(footprint, load) + np.bincount(row, own * share[column], len(linear))
    tangent = np.minimum.reduceat(pressure + linear, first[:-1]).sum() - share @ pressure / 2
    return float(max(tangent, np.minimum.reduceat(problem.linear, first[:-1]).sum()))


@kernel
def _own_weights(footprint: Footprint, first: Ints, own_first: Ints) -> Floats:
    """K between the routes of each vehicle: row `r` is `own_first[r]:own_first[r + 1]`."""
    own, marks = np.zeros(own_first[-1]), footprint.marks
    for vehicle in range(len(first) - 1):
        for a in range(first[vehicle], first[vehicle + 1]):
            for b in range(first[vehicle], first[vehicle + 1]):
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
                own[own_first[a] + b - first[vehicle]] = total
    return own


@kernel
def _relax(
    footprint: Footprint,
    first: Ints,
    linear: Floats,
    own_first: Ints,
    own: Floats,
    share: Floats,
    load: Floats,
) -> None:
    """For each vehicle, shift the best amount from its dearest route in use to its cheapest."""
    for vehicle in range(len(first) - 1):
        base, stop = first[vehicle], first[vehicle + 1]
        if stop - base < 2:
            continue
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
