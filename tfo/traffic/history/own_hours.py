"""The last two steps of a usual time: what a road's own data says of such hours, and a turn's of this hour.

A quote for another time needs them for six quarter hours, so they are a kernel.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel, unsigned, wide
from tfo.traffic.local_time import DAY

REACH = 2.5  # in standard deviations


class CellEvidence(NamedTuple):
    """A history's cells, in the order of their time of day. The first six arrays are by cell."""

    movement: Ints
    slot: Ints  # the quarter hour of the week at its middle
    span: Ints
    weight: Floats
    time_s: Floats
    expected_s: Floats  # by the coarser estimates
    first: Ints  # of the cells that begin at each time of day
    long: Ints  # the cells that span more than one quarter hour


class Pooling(NamedTuple):
    """How much a cell says of one quarter hour of the week."""

    blur: float  # the standard deviation, in quarter hours
    prior: float  # what the coarser estimate is worth, in passes
    by_weekday: Floats


def nearness(quarters: Floats, blur: float) -> Floats:
    apart = (quarters + DAY / 2) % DAY - DAY / 2
    return np.exp(-0.5 * (apart / blur) ** 2)


def refine(cells: CellEvidence, edge: Ints, slot: int, of_roads: Pooling, of_turns: Pooling, times_s: Floats) -> None:
    """Move the movements' times toward their own data for a `slot` of the week, in place."""
    factor = np.ones(edge[-1] + 1, np.float32)
    passes, seen_s, expected_s = _sums(cells, edge, slot, of_roads, True, factor)
    factor = (passes * seen_s / np.maximum(expected_s, 1e-9) + of_roads.prior) / (passes + of_roads.prior)
    _move(edge, factor, _sums(cells, edge, slot, of_turns, False, factor), np.float32(of_turns.prior), times_s)


def _sums(cells: CellEvidence, edge: Ints, slot: int, pooling: Pooling, is_by_edge: bool, factor: Floats) -> Floats:
    sums = np.zeros((3, len(factor if is_by_edge else edge)), np.float32)
    _tally(cells, edge, slot, pooling, nearness(np.arange(DAY + 1) / 2, pooling.blur), is_by_edge, factor, sums)
    return sums


@lean_kernel
def _move(edge: Ints, factor: Floats, sums: Floats, prior: np.float32, times_s: Floats) -> None:
    for at in range(unsigned(len(edge))):
        times_s[at] = times_s[at] * factor[unsigned(edge[at])] + (sums[1, at] - sums[2, at]) / (sums[0, at] + prior)


@lean_kernel
def _tally(
    cells: CellEvidence,
    edge: Ints,
    slot: int,
    pooling: Pooling,
    by_gap: Floats,
    is_by_edge: bool,
    factor: Floats,
    sums: Floats,
) -> None:
    """Sum the passes near this time of day, their time, and their expected time with their edge's `factor`.

    `by_gap` is a cell's weight by the gap between its span and the slot, in halves of a quarter hour.
    """
    reach = int(REACH * pooling.blur)
    for step in range(-reach, reach + 2):
        is_long = step > reach
        time = (slot + step) % DAY
        start, stop = (0, len(cells.long)) if is_long else (cells.first[time], cells.first[time + 1])
        for index in range(unsigned(start), unsigned(stop)):
            cell = unsigned(cells.long[index]) if is_long else index
            span = wide(cells.span[cell])
            if is_long:
                apart = abs((2 * (cells.slot[cell] - span // 2 - slot) + span - 1 + DAY) % (2 * DAY) - DAY)
                near = by_gap[max(apart - span + 1, 0)] * min(REACH * pooling.blur / span, 1.0)
            else:
                near = by_gap[2 * abs(step)] * min(REACH * pooling.blur, 1.0) * (span == 1)
            weight = near * cells.weight[cell] * pooling.by_weekday[unsigned(cells.slot[cell]) // unsigned(DAY)]
            movement = unsigned(cells.movement[cell])
            road = unsigned(edge[movement])
            group = road if is_by_edge else movement
            sums[0, group] += weight
            sums[1, group] += weight * cells.time_s[cell]
            sums[2, group] += weight * cells.expected_s[cell] * factor[road]
