"""The marks that routes leave on edges, and sorting them so that those which meet are neighbours."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints, offsets
from tfo.kernels import in_chunks, kernel, lean_kernel

CHUNK = 65_536


class Marks(NamedTuple):
    """The marks of route `r` are `first[r]:first[r + 1]`. Amplitudes are above 0."""

    first: Ints
    edge: Ints
    position: Floats
    amplitude: Floats


def sort_marks(marks: Marks) -> tuple[Floats, Floats, Ints, Ints, Ints]:
    """By edge and position: each mark's position, amplitude and route, and the range of marks that it meets."""
    count = len(marks.edge)
    edge_first = offsets(np.bincount(marks.edge, minlength=1))
    position, amplitude, route = np.empty(count), np.empty(count), np.empty(count, np.int32)
    _group_by_edge(marks, edge_first[:-1].copy(), position, amplitude, route)
    low, high = np.empty(count, np.int32), np.empty(count, np.int32)

    def sort(start: int, stop: int) -> None:
        bounds = edge_first[np.searchsorted(edge_first, start) : np.searchsorted(edge_first, stop) + 1]
        _sort_edges(bounds, position, amplitude, route, low, high)

    in_chunks(sort, count, CHUNK)
    return position, amplitude, route, low, high


@lean_kernel
def _group_by_edge(marks: Marks, cursor: Ints, position: Floats, amplitude: Floats, route: Ints) -> None:
    for owner in range(len(marks.first) - 1):
        for mark in range(marks.first[owner], marks.first[owner + 1]):
            slot = cursor[marks.edge[mark]]
            cursor[marks.edge[mark]] += 1
            position[slot], amplitude[slot], route[slot] = marks.position[mark], marks.amplitude[mark], owner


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
            spare_route[k] = route[start + k]
            least, most = min(least, spare_position[k]), max(most, spare_position[k])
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
            position[slot], amplitude[slot], route[slot] = spare_position[k], spare_amplitude[k], spare_route[k]
        for mark in range(start + 1, stop):
            here, strength, owner, slot = position[mark], amplitude[mark], route[mark], mark
            while slot > start and position[slot - 1] > here:
                position[slot], amplitude[slot] = position[slot - 1], amplitude[slot - 1]
                route[slot] = route[slot - 1]
                slot -= 1
            position[slot], amplitude[slot], route[slot] = here, strength, owner
        behind = ahead = start
        for mark in range(start, stop):
            while position[mark] - position[behind] >= 1:
                behind += 1
            while ahead < stop and position[ahead] - position[mark] < 1:
                ahead += 1
            low[mark], high[mark] = behind, ahead
