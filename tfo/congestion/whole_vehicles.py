"""A tighter lower bound for thin traffic, from the fact that vehicles come whole.

Let each mark cover a stretch of length 1 from its position. Two marks then cost the length that both cover, so
with equal amplitudes a piece of road under n marks costs n(n − 1)/2 for each unit of length. For a whole n that is
at least k·n − g(k), at any price k ≥ 0, where g joins the values of k(k + 1)/2 at whole k by straight lines. Given
a price for each piece, every vehicle can take its cheapest route by itself, and the sum is a bound (a Lagrangian
dual). Good prices are the slopes of the straight-line cost at the best fractional choice. Its corners are rounded,
less and less, so that this choice can be found by moving one vehicle at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfo.congestion.footprint import Footprint
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inner_kernel, kernel, lean_kernel, summing_kernel

ROUNDINGS = np.geomspace(1, 0.3, 8)  # the width of a corner in each sweep, in vehicles
OVERSHOOT = 1.5  # of the shift that is best if the cost curves as much as it can. Any factor under 2 gains.


class _Pieces(NamedTuple):
    """The roads cut wherever a mark's stretch begins or ends."""

    start: Ints  # the pieces under each of `footprint.marks`
    stop: Ints
    weight: Floats  # a piece's length, times the amplitude squared
    cover: Floats  # how many vehicles are on it
    price: Floats  # times its weight


def counts_whole(problem: Problem) -> bool:
    """Whether this bound applies. It needs equal amplitudes, as the paper's objective has."""
    amplitude = problem.footprint.amplitude
    return len(amplitude) > 0 and not np.ptp(amplitude)


def whole_vehicle_bounds(problem: Problem, share: Floats) -> Iterator[float]:
    """Bounds that tend to rise, from the fractional choice `share`, which it changes."""
    first = problem.first
    footprint = problem.footprint
    routes = np.arange(len(share))
    square = footprint.amplitude[0] ** 2
    # A route that meets itself covers a piece twice, but pays nothing for it.
    linear = problem.linear - (footprint.own[routes, routes - footprint.base] - square * np.diff(footprint.first)) / 2
    pieces = _cut(footprint, share, square)
    for rounding in ROUNDINGS:
        slope, charged = _price_all(footprint.first, pieces, linear, rounding)
        least = np.minimum.reduceat(slope, first[:-1])
        yield float(least.sum() - charged)
        unsettled = np.flatnonzero(np.add.reduceat(share * slope, first[:-1]) - least > 1e-9)
        _relax(footprint, pieces, first, unsettled, linear, share, rounding)


def _cut(footprint: Footprint, share: Floats, square: float) -> _Pieces:
    """Before a mark's stretch begins, those of the marks before it have begun and `low` of them have ended."""
    mark = np.arange(len(footprint.low), dtype=np.uint32)
    start, stop = mark + footprint.low.view(np.uint32), mark + footprint.high.view(np.uint32)
    cut, change = np.empty((2, 2 * len(mark)))
    cut[start], cut[stop] = footprint.position, footprint.position + 1
    change[start], change[stop] = share[footprint.route], -share[footprint.route]
    weight = square * np.maximum(np.diff(cut, append=0), 0)
    return _Pieces(start[footprint.marks], stop[footprint.marks], weight, change.cumsum(), np.empty(len(cut)))


@inner_kernel
def _price(cover: float, rounding: float) -> float:
    corner = np.rint(cover)
    return max(corner - 1 + min(max((cover - corner) / rounding + 0.5, 0.0), 1.0), 0.0)


@summing_kernel
def _route_price(mark_first: Ints, pieces: _Pieces, route: int) -> float:
    total = 0.0
    for mark in range(mark_first[route], mark_first[route + 1]):
        for piece in range(pieces.start[mark], pieces.stop[mark]):
            total += pieces.price[piece]
    return total


@kernel
def _price_all(mark_first: Ints, pieces: _Pieces, linear: Floats, rounding: float) -> tuple[Floats, float]:
    """Set the price of every piece. Returns what each route then costs, and the sum of g."""
    charged = 0.0
    slope = linear.copy()
    for piece in range(len(pieces.cover)):
        price = _price(pieces.cover[piece], rounding)
        pieces.price[piece] = pieces.weight[piece] * price
        above = np.ceil(price)
        charged += pieces.weight[piece] * above * (price - (above - 1) / 2)
    for route in range(len(slope)):
        slope[route] += _route_price(mark_first, pieces, route)
    return slope, charged


@lean_kernel
def _relax(
    footprint: Footprint, pieces: _Pieces, first: Ints, vehicles: Ints, linear: Floats, share: Floats, rounding: float
) -> None:
    """For each vehicle, shift some of it from its costliest route in use to its cheapest."""
    own = footprint.own
    for vehicle in vehicles:
        base = first[vehicle]
        cheap = base
        costly = base
        lowest = np.inf
        highest = -np.inf
        for route in range(base, first[vehicle + 1]):
            slope = linear[route] + _route_price(footprint.first, pieces, route)
            if slope < lowest:
                cheap = route
                lowest = slope
            if share[route] > 0 and slope > highest:
                costly = route
                highest = slope
        if highest - lowest <= 1e-9:
            continue
        curvature = own[cheap, cheap - base] + own[costly, costly - base] - 2 * own[cheap, costly - base]
        shift = min(share[costly], OVERSHOOT * rounding * (highest - lowest) / max(curvature, 1e-12))
        for route, change in ((cheap, shift), (costly, -shift)):
            share[route] += change
            for mark in range(footprint.first[route], footprint.first[route + 1]):
                for piece in range(pieces.start[mark], pieces.stop[mark]):
                    pieces.cover[piece] += change
                    pieces.price[piece] = pieces.weight[piece] * _price(pieces.cover[piece], rounding)
