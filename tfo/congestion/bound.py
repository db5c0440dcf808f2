"""A lower bound on the cost of any choice.

The triangle max(1 − |d|, 0) is a positive semidefinite kernel. So with K the matrix of all pairs of routes, a
vehicle's own included, f(x) = ½ xᵀKx + (linear − ½ diag K)ᵀx is convex, and equals the cost wherever each
vehicle takes one whole route. A convex function lies above its tangent, so the least value of the tangent at
any fractional x is a bound (the Frank–Wolfe dual). The nearer x is to f's minimum, the tighter it is.
"""

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.footprint import Footprint, exposure, exposures, loading, set_share
from tfo.congestion.problem import Problem
from tfo.kernels import lean_kernel

CLOSE_ENOUGH = 0.005  # the share of the cost by which the bound may stay under it
SLOW_PROGRESS = 0.97  # the search also ends when a sweep leaves this much of that gap


def lower_bound(problem: Problem, choice: Ints, sweeps: int = 60) -> float:
    """No choice among the problem's routes costs less. `choice` should be a good one, to start from."""
    if not problem.vehicles:
        return 0.0
    first, footprint = problem.first, problem.footprint
    own, routes = footprint.own, np.arange(len(problem.linear))
    sibling = np.minimum(footprint.base[:, None] + np.arange(own.shape[1]), len(routes) - 1)
    linear = problem.linear - own[routes, routes - footprint.base] / 2
    share = np.zeros(len(linear))
    share[choice] = 1
    load = loading(footprint, share)

    bound, cost, gaps = -np.inf, 0.0, list[float]()
    while True:
        pressure = exposures(footprint, load) + np.einsum("rk,rk->r", own, share[sibling])
        slope = pressure + linear
        least = np.minimum.reduceat(slope, first[:-1])
        cost = cost or share @ (pressure / 2 + linear)
        bound = max(bound, least.sum() - share @ pressure / 2)
        gaps.append(cost - bound)
        stalled = len(gaps) > 4 and gaps[-1] > SLOW_PROGRESS**3 * gaps[-4]
        if len(gaps) > sweeps or gaps[-1] <= CLOSE_ENOUGH * cost or stalled:
            return float(max(bound, np.minimum.reduceat(problem.linear, first[:-1]).sum()))
        unsettled = np.flatnonzero(np.add.reduceat(share * slope, first[:-1]) - least > 1e-9)
        _relax(footprint, first, unsettled, linear, share, load)


@lean_kernel
def _relax(footprint: Footprint, first: Ints, vehicles: Ints, linear: Floats, share: Floats, load: Floats) -> None:
    """For each vehicle, shift the best amount from its dearest route in use to its cheapest."""
    own = footprint.own
    for vehicle in vehicles:
        base, stop = first[vehicle], first[vehicle + 1]
        cheap, dear, lowest, highest = base, base, np.inf, -np.inf
        for a in range(base, stop):
            slope = linear[a] + exposure(footprint, load, a)
            for b in range(base, stop):
                slope += own[a, b - base] * share[b]
            if slope < lowest:
                cheap, lowest = a, slope
            if share[a] > 0 and slope > highest:
                dear, highest = a, slope
        if highest - lowest > 1e-9:
            curvature = own[cheap, cheap - base] + own[dear, dear - base] - 2 * own[cheap, dear - base]
            shift = min(share[dear], (highest - lowest) / max(curvature, 1e-12))
            share[cheap] += shift
            share[dear] -= shift
            set_share(footprint, load, cheap, share[cheap])
            set_share(footprint, load, dear, share[dear])
