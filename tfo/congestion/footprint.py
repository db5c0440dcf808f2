"""The congestion between routes, held with no list of pairs.

Every route leaves *marks* on edges. Two marks of different vehicles on one edge cost

    amplitude × amplitude × max(1 − |position − position|, 0),

and a pair of routes costs the sum over their marks. An objective is a rule for making marks: `sampling` has
the paper's. Sorted by edge and position, the marks that one mark meets are its neighbours in the array.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numba.cpython.unsafe.numbers import trailing_zeros

from tfo.arrays import Floats, Ints, offsets, with_room
from tfo.kernels import in_chunks, kernel, lean_kernel, prefetch, summing_kernel

CHUNK = 65_536


class Marks(NamedTuple):
    """The marks of route `r` are `first[r]:first[r + 1]`."""

    first: Ints
    edge: Ints
    position: Floats
    amplitude: Floats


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


def build_footprint(marks: Marks, route_vehicle: Ints) -> Footprint:
    count = len(marks.edge)
    edge_first = offsets(np.bincount(marks.edge, minlength=1))
    position, amplitude, route = np.empty(count), np.empty(count), np.empty(count, np.int32)
    _group_by_edge(marks, edge_first[:-1].copy(), position, amplitude, route)
    low, high = np.empty(count, np.int32), np.empty(count, np.int32)

    def sort(start: int, stop: int) -> None:
        bounds = edge_first[np.searchsorted(edge_first, start) : np.searchsorted(edge_first, stop) + 1]
        _sort_edges(bounds, position, amplitude, route, low, high)

    in_chunks(sort, count, CHUNK)
    vehicle = route_vehicle.astype(np.int32)[route]
    return Footprint(position, amplitude, route, vehicle, low, high, *_index(route, len(route_vehicle)))


def restrict(footprint: Footprint, routes: Ints, route_vehicle: Ints) -> Footprint:
    """The footprint of `routes` alone, numbered from 0 in that order, and owned by `route_vehicle`."""
    kept, low, high = _restrict(footprint, routes.astype(np.int64))
    renumber = np.empty(len(footprint.first) - 1, np.int32)
    renumber[routes] = np.arange(len(routes))
    route = renumber[footprint.route[kept]]
    marks = footprint.position[kept], footprint.amplitude[kept], route, route_vehicle.astype(np.int32)[route]
    return Footprint(*marks, low, high, *_index(route, len(routes)))


def loading(footprint: Footprint, share: Floats) -> Floats:
    """The load of each mark, when `share[r]` of a vehicle takes route `r`."""
    return footprint.amplitude * share[footprint.route]


def exposures(footprint: Footprint, load: Floats, routes: Ints | None = None) -> Floats:
    """What each route would cost together with the loaded routes of other vehicles."""
    if routes is None:
        each = np.empty(len(load))
        in_chunks(lambda start, stop: _mark_exposures(footprint, load, start, stop, each), len(load), CHUNK)
        return np.bincount(footprint.route, each, len(footprint.first) - 1).astype(float)
    routes, out = routes.astype(np.int64), np.empty(len(routes))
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


def _index(route: Ints, route_count: int) -> tuple[Ints, Ints]:
    first = offsets(np.bincount(route, minlength=route_count))
    return first, _group(route, first[:-1].copy())


@lean_kernel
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
    position, vehicle = footprint.position, footprint.vehicle
    for index in range(footprint.first[route], footprint.first[route + 1]):
        mark = footprint.marks[index]
        prefetch_mark(footprint, mark)
        prefetch(load, mark - 4)
        prefetch(load, mark + 4)
    total = 0.0
    for index in range(footprint.first[route], footprint.first[route + 1]):
        mark = footprint.marks[index]
        here, owner, met = position[mark], vehicle[mark], 0.0
        for other in range(np.uint64(footprint.low[mark]), np.uint64(footprint.high[mark])):
            met += load[other] * (1 - abs(position[other] - here)) * (vehicle[other] != owner)
        total += footprint.amplitude[mark] * met
    return total


@lean_kernel
def set_share(footprint: Footprint, load: Floats, route: int, share: float) -> None:
    for index in range(footprint.first[route], footprint.first[route + 1]):
        load[footprint.marks[index]] = share * footprint.amplitude[footprint.marks[index]]


@lean_kernel
def _route_exposures(footprint: Footprint, load: Floats, routes: Ints, out: Floats) -> None:
    for i in range(len(routes)):
        out[i] = exposure(footprint, load, routes[i])


@summing_kernel
def _mark_exposures(footprint: Footprint, load: Floats, start: int, stop: int, out: Floats) -> None:
    position, vehicle = footprint.position, footprint.vehicle
    for mark in range(start, stop):
        here, owner, met = position[mark], vehicle[mark], 0.0
        for other in range(np.uint64(footprint.low[mark]), np.uint64(footprint.high[mark])):
            met += load[other] * (1 - abs(position[other] - here)) * (vehicle[other] != owner)
        out[mark] = footprint.amplitude[mark] * met


@lean_kernel
def _group_by_edge(marks: Marks, cursor: Ints, position: Floats, amplitude: Floats, route: Ints) -> None:
    for owner in range(len(marks.first) - 1):
        for mark in range(marks.first[owner], marks.first[owner + 1]):
            slot = cursor[marks.edge[mark]]
            cursor[marks.edge[mark]] += 1
            position[slot], amplitude[slot], route[slot] = marks.position[mark], marks.amplitude[mark], owner


@kernel
def _group(keys: Ints, cursor: Ints) -> Ints:
    order = np.empty(len(keys), np.int32)
    for index in range(len(keys)):
        order[cursor[keys[index]]] = index
        cursor[keys[index]] += 1
    return order


@kernel
def _sort_edges(bounds: Ints, position: Floats, amplitude: Floats, route: Ints, low: Ints, high: Ints) -> None:
    """Sort each edge's marks: deal them into as many bins as there are marks, then insert. Then find reaches."""
    largest = 0
    for edge in range(len(bounds) - 1):
        largest = max(largest, bounds[edge + 1] - bounds[edge])
    bins, spare_route = np.empty(largest + 2, np.int64), np.empty(largest, np.int32)
    spare_position, spare_amplitude = np.empty(largest), np.empty(largest)
    for edge in range(len(bounds) - 1):
        start, stop = bounds[edge], bounds[edge + 1]
        count, least, most = stop - start, np.inf, -np.inf
        for k in range(count):
            spare_position[k], spare_amplitude[k] = position[start + k], amplitude[start + k]
            spare_route[k], least, most = (
                route[start + k],
                min(least, spare_position[k]),
                max(most, spare_position[k]),
            )
        scale = count / (most - least + 1e-9)
        bins[: count + 2] = 0
        for k in range(count):
            bins[int((spare_position[k] - least) * scale) + 1] += 1
        for k in range(count):
            bins[k + 1] += bins[k]
        for k in range(count):
            which = int((spare_position[k] - least) * scale)
            slot = start + bins[which]
            bins[which] += 1
            position[slot], amplitude[slot], route[slot] = (
                spare_position[k],
                spare_amplitude[k],
                spare_route[k],
            )
        for mark in range(start + 1, stop):
            here, strength, owner, slot = position[mark], amplitude[mark], route[mark], mark
            while slot > start and position[slot - 1] > here:
                position[slot], amplitude[slot], route[slot] = (
                    position[slot - 1],
                    amplitude[slot - 1],
                    route[slot - 1],
                )
                slot -= 1
            position[slot], amplitude[slot], route[slot] = here, strength, owner
        behind = ahead = start
        for mark in range(start, stop):
            while position[mark] - position[behind] >= 1:
                behind += 1
            while ahead < stop and position[ahead] - position[mark] < 1:
                ahead += 1
            low[mark], high[mark] = behind, ahead


@kernel
def _restrict(footprint: Footprint, routes: Ints) -> tuple[Ints, Ints, Ints]:
    """The marks of `routes` that meet another of them, in order, and their reaches among themselves."""
    # A bitmap puts the marks in order for a sixty-fourth of the cost of scanning them all.
    bits, count = np.zeros(len(footprint.route) // 64 + 1, np.uint64), 0
    for route in routes:
        for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
            bits[mark >> 6] |= np.uint64(1) << np.uint64(mark & 63)
            count += 1
    kept, size = np.empty(count + 1, np.int64), 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            kept[size], size = 64 * word + trailing_zeros(rest), size + 1  # type: ignore[call-arg]
            rest &= rest - np.uint64(1)
    kept[count], size, previous = len(footprint.route), 0, -1
    for k in range(count):
        mark = kept[k]
        if previous >= footprint.low[mark] or kept[k + 1] < footprint.high[mark]:
            kept[size], size = mark, size + 1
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
    lengths, size = np.zeros(stop - start, np.int64), 0
    columns, weights = np.empty(len(weight), np.int32), np.empty(len(weight), np.int64)
    for route in range(start, stop):
        columns, weights = with_room(columns, size + len(weight)), with_room(weights, size + len(weight))
        row = size
        for mark in footprint.marks[footprint.first[route] : footprint.first[route + 1]]:
            for other in range(footprint.low[mark], footprint.high[mark]):
                partner = footprint.route[other]
                closeness = 1 - abs(footprint.position[other] - footprint.position[mark])
                score = closeness * footprint.amplitude[mark] * footprint.amplitude[other]
                if partner > route and footprint.vehicle[other] != footprint.vehicle[mark] and score > 0:
                    if weight[partner] == 0:
                        columns[size], size = partner, size + 1
                    weight[partner] += score
        for entry in range(row, size):
            weights[entry], weight[columns[entry]] = np.float64(weight[columns[entry]]).view(np.int64), 0.0
        lengths[route - start] = size - row
    return lengths, columns[:size], weights[:size]
