"""A lower bound on the cost of any choice.

The triangle max(1 − |d|, 0) is a positive semidefinite kernel. So with K the matrix of all pairs of routes, a
vehicle's own included, f(x) = ½ xᵀKx + (linear − ½ diag K)ᵀx is convex, and equals the cost wherever each
vehicle takes one whole route. A convex function lies above its tangent, so the least value of the tangent at
any fractional x is a bound (the Frank–Wolfe dual). The nearer x is to f's minimum, the tighter it is.
In thin traffic that minimum is far below any whole choice, and `whole_vehicles` takes over.
"""

from collections.abc import Iterator

import numpy as np

from tfo.congestion.footprint import Footprint, exposure, exposures, loading, set_share
from tfo.congestion.problem import Problem
from tfo.congestion.whole_vehicles import counts_whole, whole_vehicle_bounds
from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel

CLOSE_ENOUGH = 0.005  # the share of the cost by which the bound may stay under it
WHOLE_ENOUGH = 0.008  # the same for the bound by whole vehicles, whose sweeps are slower
SLOW_PROGRESS = 0.97  # the search also ends when a sweep leaves this much of that gap


def lower_bound(problem: Problem, choice: Ints, sweeps: int = 60) -> float:
    """No choice among the problem's routes costs less. `choice` should be a good one, to start from."""
    if not problem.vehicles:
        return 0.0
    share = np.zeros(len(problem.linear))
    share[choice] = 1
    bound = np.minimum.reduceat(problem.linear, problem.first[:-1]).sum()
    gaps = list[float]()
    cost = problem.cost(choice)
    whole = counts_whole(problem)
    enough = (1 - WHOLE_ENOUGH) * cost
    for tangent, value in _tangents(problem, share):
        bound = max(bound, tangent)
        gaps.append(min([*gaps[-1:], cost - tangent]))
        stalled = len(gaps) > 4 and gaps[-1] > SLOW_PROGRESS**3 * gaps[-4]
        hopeless = whole and value < enough  # no tangent's least value is above a value of f
        if gaps[-1] <= CLOSE_ENOUGH * cost or len(gaps) > sweeps or stalled or hopeless:
            break
    if whole and bound < enough:
        for priced in whole_vehicle_bounds(problem, share):
            if (bound := max(bound, priced)) >= enough:
                break
    return float(bound)


def _tangents(problem: Problem, share: Floats) -> Iterator[tuple[float, float]]:
    """The least value of f's tangent at `share`, and f there, as `share` is improved sweep by sweep."""
    first = problem.first
    footprint = problem.footprint
    own = footprint.own
    routes = np.arange(len(share))
    sibling = np.minimum(footprint.base[:, None] + np.arange(own.shape[1]), len(routes) - 1)
    linear = problem.linear - own[routes, routes - footprint.base] / 2
    load = loading(footprint, share)
    while True:
        pressure = exposures(footprint, load) + np.einsum("rk,rk->r", own, share[sibling])
        slope = pressure + linear
        least = np.minimum.reduceat(slope, first[:-1])
        yield least.sum() - share @ pressure / 2, share @ (pressure / 2 + linear)
        unsettled = np.flatnonzero(np.add.reduceat(share * slope, first[:-1]) - least > 1e-9)
        _relax(footprint, first, unsettled, linear, share, load)


@lean_kernel
def _relax(footprint: Footprint, first: Ints, vehicles: Ints, linear: Floats, share: Floats, load: Floats) -> None:
    """For each vehicle, shift the best amount from its costliest route in use to its cheapest."""
    own = footprint.own
    for vehicle in vehicles:
        base = first[vehicle]
        stop = first[vehicle + 1]
        cheap = base
        costly = base
        lowest = np.inf
        highest = -np.inf
        for a in range(base, stop):
            slope = linear[a] + exposure(footprint, load, a)
            for b in range(base, stop):
                slope += own[a, b - base] * share[b]
            if slope < lowest:
                cheap = a
                lowest = slope
            if share[a] > 0 and slope > highest:
                costly = a
                highest = slope
        if highest - lowest > 1e-9:
            curvature = own[cheap, cheap - base] + own[costly, costly - base] - 2 * own[cheap, costly - base]
            shift = min(share[costly], (highest - lowest) / max(curvature, 1e-12))
            share[cheap] += shift
            share[costly] -= shift
            set_share(footprint, load, cheap, share[cheap])
            set_share(footprint, load, costly, share[costly])
