"""The marks that routes leave on edges, and sorting them so that those which meet are neighbours."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfo.kernels.arrays import Floats, Ints, offsets
from tfo.kernels.compiling import in_chunks, kernel, lean_kernel, prefetch, unsigned

CHUNK = 65_536
BINS = 2

# Grouping scatters marks all over memory. As records, each costs one cache miss and not three.
_MARK = np.dtype([("position", "f8"), ("amplitude", "f8"), ("route", "i4")])


class Marks(NamedTuple):
    """The marks of route `r` are `first[r]:first[r + 1]`. Amplitudes are above 0."""

    first: Ints
    edge: Ints
    position: Floats
    amplitude: Floats


def sort_marks(marks: Marks) -> tuple[Floats, Floats, Ints, Ints, Ints]:
    """By edge and position: each mark's position, amplitude and route, and the range of marks that it meets."""
    count = len(marks.edge)
    routes = len(marks.first) - 1
    edges = marks.edge.max(initial=0) + 1
    half = routes if count < CHUNK else (routes + 1) // 2
    counts = np.array(in_chunks(lambda a, b: _count_by_edge(marks, a, b, edges), routes, max(half, 1)))
    edge_first = offsets(counts.sum(axis=0))
    grouped = np.empty(count, _MARK)
    cursors = edge_first[:-1] + counts.cumsum(axis=0) - counts
    in_chunks(lambda a, b: _group_by_edge(marks, a, b, cursors[int(a > 0)], grouped), routes, max(half, 1))
    position = np.empty(count)
    amplitude = np.empty(count)
    route, low, high = (np.empty(count, np.int32) for _ in range(3))

    def sort(start: int, stop: int) -> None:
        bounds = edge_first[np.searchsorted(edge_first, start) : np.searchsorted(edge_first, stop) + 1]
        _sort_edges(bounds, grouped, position, amplitude, route)
        _find_reaches(bounds, position, low, high)

    in_chunks(sort, count, CHUNK)
    return position, amplitude, route, low, high


@kernel
def _count_by_edge(marks: Marks, start: int, stop: int, edges: int) -> Ints:
    counts = np.zeros(edges, np.int64)
    for edge in marks.edge[marks.first[start] : marks.first[stop]]:
        counts[unsigned(edge)] += 1
    return counts


@lean_kernel
def _group_by_edge(marks: Marks, start: int, stop: int, cursor: Ints, grouped: NDArray[Any]) -> None:
    last = len(marks.edge) - 1
    for owner in range(start, stop):
        for mark in range(marks.first[owner], marks.first[owner + 1]):
            prefetch(grouped, cursor[unsigned(marks.edge[unsigned(min(mark + 16, last))])] + 1)
            edge = unsigned(marks.edge[unsigned(mark)])
            slot = grouped[unsigned(cursor[edge])]
            cursor[edge] += 1
            slot.position = marks.position[unsigned(mark)]
            slot.amplitude = marks.amplitude[unsigned(mark)]
            slot.route = owner


@kernel
def _sort_edges(bounds: Ints, grouped: NDArray[Any], position: Floats, amplitude: Floats, route: Ints) -> None:
    """Sort each edge's marks: deal them into a few bins for each mark, then insert."""
    largest = 0
    for edge in range(len(bounds) - 1):
        largest = max(largest, bounds[edge + 1] - bounds[edge])
    bins = np.empty(BINS * largest + 2, np.uint32)
    which = np.empty(largest, np.uint32)
    order = np.empty(largest, np.uint32)
    for edge in range(len(bounds) - 1):
        start, stop = bounds[edge], bounds[edge + 1]
        given = grouped[start:stop]
        sorted_at = position[start:stop]
        count = stop - start
        least = np.inf
        most = -np.inf
        for k in range(count):
            least, most = min(least, given[k].position), max(most, given[k].position)
        scale = BINS * count / (most - least + 1e-9)
        total = 0
        for k in range(BINS * count + 1):
            bins[k] = 0
        for k in range(count):
            which[k] = int((given[k].position - least) * scale)
            bins[which[k]] += 1
        for k in range(BINS * count + 1):
            bins[k], total = total, total + bins[k]
        for k in range(count):
            slot = bins[which[k]]
            bins[which[k]] += 1
            sorted_at[slot] = given[k].position
            order[slot] = k
        for k in range(1, count):
            here = sorted_at[k]
            source = order[k]
            slot = k
            while slot > 0 and sorted_at[unsigned(slot - 1)] > here:
                sorted_at[unsigned(slot)] = sorted_at[unsigned(slot - 1)]
                order[unsigned(slot)] = order[unsigned(slot - 1)]
                slot -= 1
            sorted_at[unsigned(slot)] = here
            order[unsigned(slot)] = source
        for k in range(count):
            amplitude[unsigned(start + k)] = given[order[k]].amplitude
            route[unsigned(start + k)] = given[order[k]].route


@lean_kernel
def _find_reaches(bounds: Ints, position: Floats, low: Ints, high: Ints) -> None:
    """One of two cursors moves at each step. There is no branch on which, since it could not be predicted."""
    for edge in range(len(bounds) - 1):
        behind = ahead = bounds[edge]
        stop = bounds[edge + 1]
        while ahead < stop:
            low[unsigned(ahead)] = behind
            high[unsigned(behind)] = ahead
            apart = position[unsigned(ahead)] - position[unsigned(behind)] >= 1
            behind, ahead = behind + apart, ahead + 1 - apart
        for mark in range(behind, stop):
            high[unsigned(mark)] = stop
