"""Finding the turn that a line through a junction describes."""

from typing import Any

import numpy as np
import shapely

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import MAX_LINE_RADIUS_M, Spans

ARM_M = 20.0  # how much of the approach and of the exit is compared with the line
LEAST_ARM_M = 2.0  # of the line, on each side of the junction
ALIGNED = np.cos(np.radians(40))
TURNING_DEG = 35.0  # a line that bends less at a junction goes straight on
ONE_JUNCTION_M = 50.0  # turns this near each other are one movement, as across a median
LONGEST_LINE_M = 5000.0


def turn_spans(network: RoadNetwork, line: Any, radius_m: float, exits: Bools | None) -> Spans:
    """Two spans: the end of the turn's approach, then the start of its exit, which is one of `exits` if given."""
    flat = shapely.transform(line, lambda points: np.column_stack(network.frame.to_xy(points[:, 1], points[:, 0])))
    if not flat.length <= LONGEST_LINE_M:
        raise InputError(f"the line of a turn_ban is over {LONGEST_LINE_M / 1000:g} km long: draw only the turn")
    approach, exit_ = _turns_near(network, flat, min(radius_m, MAX_LINE_RADIUS_M))
    if exits is not None:
        approach, exit_ = approach[exits[exit_]], exit_[exits[exit_]]
    best = _best_fit(network, flat, approach, exit_)
    edges = np.array([approach[best], exit_[best]], np.int32)
    approach_m, exit_m = network.edges.length_m[edges]
    return Spans(edges, np.array([max(approach_m - ARM_M, 0), 0.0]), np.array([approach_m, min(exit_m, ARM_M)]))


def turn_of(spans: Spans) -> tuple[int, int] | None:
    """The approach and the exit in `turn_spans`. None for a ban whose junction is not on this map."""
    return (int(spans.edge[0]), int(spans.edge[1])) if len(spans.edge) else None


def _turns_near(network: RoadNetwork, line: Any, radius_m: float) -> tuple[Ints, Ints]:
    shapes = network.shapes
    x, y = shapes.x[shapes.first[:-1]], shapes.y[shapes.first[:-1]]
    west, south, east, north = np.add(line.bounds, (-radius_m, -radius_m, radius_m, radius_m))
    is_near = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    is_near[is_near] = shapely.dwithin(line, shapely.points(x[is_near], y[is_near]), radius_m)
    turns = is_near[network.turn_onto]
    approach, exit_ = np.unique([network.turn_edge[turns], network.turn_onto[turns]], axis=1)
    return approach, exit_


def _best_fit(network: RoadNetwork, line: Any, approach: Ints, exit_: Ints) -> int:
    length_m = network.edges.length_m
    junction = _on_edges(network, exit_, np.zeros(len(exit_)))
    road_in = junction - _on_edges(network, approach, np.maximum(length_m[approach] - ARM_M, 0))
    road_out = _on_edges(network, exit_, np.minimum(length_m[exit_], ARM_M)) - junction
    along_m = _passing_m(line, junction)
    passing = _on_line(line, along_m)
    line_in = passing - _on_line(line, np.maximum(along_m - np.minimum(length_m[approach], ARM_M), 0))
    line_out = _on_line(line, along_m + np.minimum(length_m[exit_], ARM_M)) - passing
    alignment = np.minimum(np.cos(np.angle(road_in * line_in.conj())), np.cos(np.angle(road_out * line_out.conj())))
    fits = np.flatnonzero((alignment > ALIGNED) & (along_m >= LEAST_ARM_M) & (along_m <= line.length - LEAST_ARM_M))
    if not len(fits):
        raise InputError(
            "the line follows no turn that this map allows: draw it in the direction of travel, "
            "from the approach through the junction to the exit"
        )
    has_choice = np.bincount(network.turn_edge, ~network.turns.u_turn, network.edge_count)[approach] > 1
    has_choice |= network.edges.twin[approach] == exit_
    fits = fits[has_choice[fits]] if has_choice[fits].any() else fits
    bend_deg = np.abs(np.degrees(np.angle(road_out * road_in.conj())))
    if (is_turning := bend_deg[fits] > TURNING_DEG).any():
        fits = fits[is_turning]
    misfit_m = np.abs(passing - junction) + ARM_M * (1 - alignment)
    best = int(fits[misfit_m[fits].argmin()])
    if np.abs(junction[fits] - junction[best]).max() > ONE_JUNCTION_M:
        raise InputError("the line passes through several junctions, and a turn_ban is for one: shorten the line")
    return best


def _passing_m(line: Any, junctions: Any) -> Floats:
    """How far along the line each junction is passed: at a corner of the line, if one is nearly as close."""
    along_m = shapely.line_locate_point(line, shapely.points(junctions.real, junctions.imag))
    points = shapely.get_coordinates(line) @ (1, 1j)
    if len(points) > 2:
        apart_m = np.abs(junctions[:, None] - points[1:-1])
        corner_m = np.cumsum(np.abs(np.diff(points)))[apart_m.argmin(axis=1)]
        is_close = apart_m.min(axis=1) <= 2 * np.abs(_on_line(line, along_m) - junctions) + LEAST_ARM_M
        along_m = np.where(is_close, corner_m, along_m)
    return along_m


def _on_edges(network: RoadNetwork, edges: Ints, offset_m: Floats) -> Any:
    """Points as complex numbers, in the network's frame."""
    located = locate(network, Places(edges.astype(np.int32), offset_m))
    x, y = network.frame.to_xy(located.lat, located.lon)
    return x + 1j * y


def _on_line(line: Any, along_m: Floats) -> Any:
    return shapely.get_coordinates(shapely.line_interpolate_point(line, along_m)) @ (1, 1j)
