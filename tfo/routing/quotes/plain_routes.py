"""The commonest quote, one route between two places, in a single kernel. Five calls would cost more than their work."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import kernel, wide
from tfo.routing.geometry.courses import Course, draw_course
from tfo.routing.geometry.encoding import simplified
from tfo.routing.metric import Queries
from tfo.routing.search.a_star import Graph
from tfo.routing.search.penalty_depths import Depths
from tfo.routing.search.timed_search import SearchWorkspace, TimedSearch, search_routes
from tfo.routing.snapping import Snapper, SnapRoads, find_places

Spot = tuple[float, float, float, int]  # longitude, latitude, distance from the point that was asked, and edge


class PlainRoute(NamedTuple):
    route_s: float
    metres: float
    origin: Spot
    goal: Spot
    overview: Floats  # the course's points, simplified if that was asked for
    course: Course


class PlainRoutes:
    """For one metric and any thread."""

    def __init__(self, snapper: Snapper, timed_search: TimedSearch, clear_until_s: Floats) -> None:
        self._roads = snapper.roads, timed_search.graph, timed_search.depths, clear_until_s
        self._timed_search = timed_search
        self._compiled: Callable[..., Any] | None = None

    def route(self, wishes: Floats, depart_s: float, simplify: bool) -> PlainRoute | None:
        """None where a place is far from every road, `TimedSearch` gives no route, or its road is no longer clear."""
        is_reused = self._timed_search.is_ready
        workspace = self._timed_search.take_workspace()
        arguments = *self._roads, workspace, wishes, float(depart_s), simplify
        # Left to itself, Numba looks at the types of some eighty arrays on each call. Naming them pays only with reuse.
        if self._compiled is None and is_reused:
            self._compiled = _route.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
        origin, goal, overview, course = (self._compiled or _route)(*arguments)
        self._timed_search.give_back(workspace)
        if not len(overview):
            return None
        course = Course(*course)
        return PlainRoute(course.seconds.item(-1), course.metres.item(-1), origin, goal, overview, course)


@kernel
def _route(
    roads: SnapRoads,
    graph: Graph,
    depths: Depths,
    clear_until_s: Floats,
    workspace: SearchWorkspace,
    wishes: Floats,
    depart_s: float,
    simplify: bool,
) -> tuple[Spot, Spot, Floats, tuple[Ints, Ints, Floats, Ints, Floats, Floats]]:
    edge, offset_m, spots = find_places(roads, wishes, wide(1))
    origin = spots[0]["lon"], spots[0]["lat"], spots[0]["distance_m"], spots[0]["edge"]
    goal = spots[1]["lon"], spots[1]["lat"], spots[1]["distance_m"], spots[1]["edge"]
    query = Queries(edge[:1], offset_m[:1], edge[1:], offset_m[1:])
    is_clear_ahead: Any = np.bool_(False)  # For a plain `False`, Numba would compile the search again.
    first, links, start_m, end_m, _, leave_s, is_found = search_routes(
        graph, depths, workspace, query, depart_s, is_clear_ahead
    )
    for index in range(len(links)):
        is_found &= leave_s[index] < clear_until_s[graph.turns.link_edge[links[index]]]
    if not is_found:
        return origin, goal, offset_m[:0], (first, first, offset_m, first, start_m, start_m)
    course = draw_course(
        roads.frame,
        roads.shapes,
        graph.turns.link_edge,
        first,
        links,
        start_m,
        end_m,
        leave_s,
        depart_s,
        wide(0),
        wide(1),
    )
    line = course[2]
    if simplify:
        first[1] = len(line) - 1
        line = simplified(line, first)
    return origin, goal, line, course
