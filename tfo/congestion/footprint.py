"""The congestion between routes, held with no list of pairs.

Every route leaves *marks* on edges. Two marks of different vehicles on one edge cost

    amplitude × amplitude × max(1 − |position − position|, 0),

and a pair of routes costs the sum over their marks. An objective is a rule for making marks: `sampling` has
the paper's. Sorted by edge and position, the marks that one mark meets are its neighbours in the array.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numba.cpython.unsafe.numbers import trailing_zeros

from tfo.congestion.marks import Marks, sort_marks
from tfo.kernels.arrays import Floats, Ints, offsets, with_room
from tfo.kernels.compiling import (
    in_chunks,
    inner_kernel,
    kernel,
    lean_kernel,
    prefetch,
    side_by_side,
    summing_kernel,
    unsigned,
)

PIECES = 4  # of the marks, for the cores to share. Fixed, so that sums round alike on every machine.
PIECE_MARKS = 50_000  # too few to be worth a thread
ROUNDING = 1e-8


class Footprint(NamedTuple):
    """Marks sorted by edge and position. Mark `m` meets no mark outside `low[m]:high[m]`."""

    position: Floats
    amplitude: Floats
    route: Ints
    vehicle: Ints
    low: Ints
    high: Ints
    first: Ints  # the marks of route `r` are `marks[first[r]:first[r + 1]]`
    marks: Ints
    base: Ints  # of each route: the first route of its vehicle
    own: Floats  # [r, k]: the weight between the routes `r` and `base[r] + k`, which no choice pays


def build_footprint(marks: Marks, route_vehicle: Ints) -> Footprint:
    """`route_vehicle` must not fall."""
    return _assemble(*sort_marks(marks), route_vehicle)


def restrict(footprint: Footprint, routes: Ints, route_vehicle: Ints) -> Footprint:
    """The footprint of `routes` alone, numbered from 0 in that order, and owned by `route_vehicle`."""
    kept, low, high = _restrict(footprint, routes.astype(np.int64))
    renumber = np.empty(len(footprint.first) - 1, np.int32)
    renumber[routes] = np.arange(len(routes))
    route = renumber[footprint.route[kept]]
    return _assemble(footprint.position[kept], footprint.amplitude[kept], route, low, high, route_vehicle)


def loading(footprint: Footprint, share: Floats) -> Floats:
    """The load of each mark, when `share[r]` of a vehicle takes route `r`."""
    load = np.empty(len(footprint.route))
    in_chunks(lambda start, stop: _loading(footprint, share, start, stop, load), len(load), 8 * PIECE_MARKS)
    return load


def exposures(footprint: Footprint, load: Floats, routes: Ints | None = None) -> Floats:
    """What each route would cost together with the loaded routes of other vehicles."""
    if routes is None:
        total = _sum_over_pieces(footprint, lambda start, stop: _piece_exposures(footprint, load, start, stop))
        _discount_own(footprint, load, total)
        return total
    routes = routes.astype(np.int64)
    out = np.empty(len(routes))
    in_chunks(lambda a, b: _route_exposures(footprint, load, routes[a:b], out[a:b]), len(routes), 1024)
    return out


def pair_weights(footprint: Footprint) -> scipy.sparse.csr_array:
    """The weight of every pair of routes that meet, each pair once: an upper triangular matrix."""
    count = len(footprint.first) - 1
    parts = in_chunks(lambda start, stop: _pairs(footprint, start, stop), count, 512)
    lengths, columns, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    matrix = scipy.sparse.csr_array((weights.view(float), columns, offsets(lengths)), shape=(count, count))
    matrix.sort_indices()
    return matrix


def _assemble(position: Floats, amplitude: Floats, route: Ints, low: Ints, high: Ints, owner: Ints) -> Footprint:
    base = np.searchsorted(owner, owner).astype(np.int32)
    own = np.empty((len(owner), (np.arange(len(owner)) - base).max(initial=0) + 1))
    first = np.zeros(len(owner) + 1, np.int64)
    marks = np.empty_like(route)
    vehicle = np.empty_like(route)
    footprint = Footprint(position, amplitude, route, vehicle, low, high, first, marks, base, own)
    own[:], _ = side_by_side(
        lambda: _sum_over_pieces(footprint, lambda start, stop: _own_weights(footprint, start, stop)),
        lambda: _index(footprint, owner.astype(np.int32)),
    )
    return footprint


def _sum_over_pieces(footprint: Footprint, work: Callable[[int, int], Floats]) -> Floats:
    """The sum of `work(start, stop)` over ranges of marks that meet none outside themselves."""
    count = len(footprint.low)
    bounds = [0]
    for piece in range(1, PIECES if count > PIECE_MARKS else 1):
        bounds.append(_next_gap(footprint.low, max(count * piece // PIECES, bounds[-1])))
    bounds.append(count)
    total, *others = in_chunks(lambda piece, _: work(bounds[piece], bounds[piece + 1]), len(bounds) - 1, 1)
    for other in others:
        total += other
    return total


@lean_kernel
def _next_gap(low: Ints, mark: int) -> int:
    while mark < len(low) and low[mark] < mark:
        mark += 1
    return mark


@inner_kernel
def prefetch_mark(footprint: Footprint, mark: int) -> None:
    """A route's marks lie all over the arrays. Asking for them all first lets the cache misses overlap."""
    prefetch(footprint.low, mark)
    prefetch(footprint.high, mark)
    prefetch(footprint.amplitude, mark)
    prefetch(footprint.vehicle, mark)
    prefetch(footprint.position, mark - 4)
    prefetch(footprint.position, mark + 4)


@summing_kernel
def exposure(footprint: Footprint, load: Floats, route: int) -> float:
    """What one route would cost together with the loaded routes of other vehicles."""
    position = footprint.position
    vehicle = footprint.vehicle
    for index in range(footprint.first[route], footprint.first[route + 1]):
        mark = footprint.marks[index]
        prefetch_mark(footprint, mark)
        prefetch(load, mark - 4)
        prefetch(load, mark + 4)
    total = 0.0
    for index in range(footprint.first[route], footprint.first[route + 1]):
        mark = footprint.marks[index]
        here = position[mark]
        owner = vehicle[mark]
        met = 0.0
        for other in range(np.uint64(footprint.low[mark]), np.uint64(footprint.high[mark])):
            met += load[other] * (1 - abs(position[other] - here)) * (vehicle[other] != owner)
        total += footprint.amplitude[mark] * met
    return total


@inner_kernel
def set_share(footprint: Footprint, load: Floats, route: int, share: float) -> None:
    for index in range(footprint.first[route], footprint.first[route + 1]):
        load[footprint.marks[index]] = share * footprint.amplitude[footprint.marks[index]]


@lean_kernel
def shift_costs(footprint: Footprint, left: Ints, taken: Ints, costs: Floats) -> bool:
    """Update every route's cost after vehicles `left` some routes and have `taken` others.

    Returns False if that would touch more marks than there are, since pricing them all afresh is then quicker.
    """
    position = footprint.position
    amplitude = footprint.amplitude
    work = 0
    for routes in (left, taken):
        for route in routes:
            for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
                work += footprint.high[mark] - footprint.low[mark]
            if work > len(position):
                return False
    for sign, routes in ((-1.0, left), (1.0, taken)):
        for route in routes:
            for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
                here = position[mark]
                owner = footprint.vehicle[mark]
                weight = sign * amplitude[mark]
                for other in range(np.uint64(footprint.low[mark]), np.uint64(footprint.high[mark])):
                    if footprint.vehicle[other] != owner:
                        score = weight * amplitude[other] * (1 - abs(position[other] - here))
                        costs[np.uint32(footprint.route[other])] += score
    return True


@lean_kernel
def _loading(footprint: Footprint, share: Floats, start: int, stop: int, load: Floats) -> None:
    for mark in range(np.uint64(start), np.uint64(stop)):
        load[mark] = footprint.amplitude[mark] * share[np.uint32(footprint.route[mark])]


@lean_kernel
def _route_exposures(footprint: Footprint, load: Floats, routes: Ints, out: Floats) -> None:
    for i in range(len(routes)):
        out[i] = exposure(footprint, load, routes[i])


@kernel
def _piece_exposures(footprint: Footprint, load: Floats, start: int, stop: int) -> Floats:
    """What each route would cost with all the load on these marks, its own vehicle's included.

    The kernel is linear on either side of a mark, so prefix sums of load, and of load times position, give the
    sum over any reach in constant time. They start again at a gap, which keeps their rounding small.
    """
    position = footprint.position
    low = footprint.low
    high = footprint.high
    out = np.zeros(len(footprint.base))
    sums = np.empty((0, 2))
    while start < stop:
        end = _next_gap(low, min(start + 64, stop))
        origin = position[start]
        if len(sums) <= end - start:
            sums = np.zeros((2 * (end - start), 2))
        mass = moment = 0.0
        for mark in range(np.uint64(start), np.uint64(end)):
            mass = mass + load[mark]
            moment = moment + load[mark] * (position[mark] - origin)
            row = mark - np.uint64(start) + np.uint64(1)
            sums[row, 0], sums[row, 1] = mass, moment
        for mark in range(np.uint64(start), np.uint64(end)):
            here = position[mark] - origin
            row = mark - np.uint64(start)
            behind, ahead = np.uint64(low[mark] - start), np.uint64(high[mark] - start)
            met = (1 - here) * (sums[row, 0] - sums[behind, 0]) + (1 + here) * (sums[ahead, 0] - sums[row, 0])
            met += 2 * sums[row, 1] - sums[behind, 1] - sums[ahead, 1]
            out[np.uint32(footprint.route[mark])] += footprint.amplitude[mark] * met
        start = end
    return out


@lean_kernel
def _discount_own(footprint: Footprint, load: Floats, total: Floats) -> None:
    """Take from each route's `total` what its own vehicle's load put there."""
    for route in range(len(total)):
        if footprint.first[route] < footprint.first[route + 1]:
            mark = footprint.marks[footprint.first[route]]
            if load[mark] > 0:
                base = footprint.base[route]
                for column in range(min(footprint.own.shape[1], len(total) - base)):
                    total[base + column] -= footprint.own[route, column] * load[mark] / footprint.amplitude[mark]
    for route in range(len(total)):
        total[route] *= total[route] > ROUNDING


@kernel
def _own_weights(footprint: Footprint, start: int, stop: int) -> Floats:
    """What these marks add to `own`. Each is chained to the last mark before it of the same vehicle."""
    position = footprint.position
    amplitude = footprint.amplitude
    route = footprint.route
    base = footprint.base
    own = np.zeros(footprint.own.shape)
    latest = np.full(len(base), -1, np.int32)
    before = np.empty(stop - start, np.int32)
    for mark in range(start, stop):
        at = unsigned(mark)
        a = unsigned(route[at])
        home = unsigned(base[a])
        other = before[unsigned(mark - start)] = latest[home]
        latest[home] = mark
        own[a, a - home] += amplitude[at] ** 2
        while other >= footprint.low[at]:
            met = unsigned(other)
            b = unsigned(route[met])
            weight = amplitude[at] * amplitude[met] * (1 - position[at] + position[met])
            own[a, b - home] += weight
            own[b, a - home] += weight
            other = before[unsigned(other - start)]
    return own


@kernel
def _index(footprint: Footprint, owner: Ints) -> None:
    """Fill in the footprint's `first`, `marks` and `vehicle`."""
    route = footprint.route
    cursor = np.zeros(len(owner), np.uint32)
    for mark in range(len(route)):
        cursor[unsigned(route[mark])] += 1
        footprint.vehicle[mark] = owner[unsigned(route[mark])]
    for index in range(len(owner)):
        footprint.first[index + 1] = footprint.first[index] + cursor[index]
        cursor[index] = footprint.first[index]
    for mark in range(len(route)):
        footprint.marks[cursor[unsigned(route[mark])]] = mark
        cursor[unsigned(route[mark])] += 1


@kernel
def _restrict(footprint: Footprint, routes: Ints) -> tuple[Ints, Ints, Ints]:
    """The marks of `routes` that meet another of them, in order, and their reaches among themselves."""
    # A bitmap puts the marks in order for a sixty-fourth of the cost of scanning them all.
    bits = np.zeros(len(footprint.route) // 64 + 1, np.uint64)
    count = 0
    for route in routes:
        for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
            bits[mark >> 6] |= np.uint64(1) << np.uint64(mark & 63)
            count += 1
    kept = np.empty(count + 1, np.int64)
    size = 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            kept[size] = 64 * word + trailing_zeros(rest)  # type: ignore[call-arg]
            size += 1
            rest &= rest - np.uint64(1)
    kept[count] = len(footprint.route)
    size = 0
    previous = -1
    for k in range(count):
        mark = kept[k]
        if previous >= footprint.low[mark] or kept[k + 1] < footprint.high[mark]:
            kept[size] = mark
            size += 1
        previous = mark
    low, high = np.empty(size, np.int32), np.empty(size, np.int32)
    behind = ahead = 0
    for k in range(size):
        while kept[behind] < footprint.low[kept[k]]:
            behind += 1
        while ahead < size and kept[ahead] < footprint.high[kept[k]]:
            ahead += 1
        low[k], high[k] = behind, ahead
    return kept[:size], low, high


@kernel
def _pairs(footprint: Footprint, start: int, stop: int) -> tuple[Ints, Ints, Ints]:
    """Rows `start:stop` of the pair weights: their lengths, their columns, and their weights as raw bits."""
    weight = np.zeros(len(footprint.first) - 1)
    lengths = np.zeros(stop - start, np.int64)
    size = 0
    columns = np.empty(len(weight), np.int32)
    weights = np.empty(len(weight), np.int64)
    for route in range(start, stop):
        columns = with_room(columns, size + len(weight))
        weights = with_room(weights, size + len(weight))
        row = size
        for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
            for other in range(footprint.low[mark], footprint.high[mark]):
                partner = footprint.route[other]
                closeness = 1 - abs(footprint.position[other] - footprint.position[mark])
                score = closeness * footprint.amplitude[mark] * footprint.amplitude[other]
                if partner > route and footprint.vehicle[other] != footprint.vehicle[mark] and score > 0:
                    if weight[partner] == 0:
                        columns[size] = partner
                        size += 1
                    weight[partner] += score
        for entry in range(row, size):
            weights[entry] = np.float64(weight[columns[entry]]).view(np.int64)
            weight[columns[entry]] = 0.0
        lengths[route - start] = size - row
    return lengths, columns[:size], weights[:size]
