"""The quickest route at a given time, with as little work around the search as can be."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, with_room
from tfo.kernels.compiling import inline_kernel, kernel, unsigned, wide
from tfo.routing.cch.customizing import Shortcuts
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.a_star import Found, Graph, Labels, Potentials, Surcharges, cheapest_path
from tfo.routing.search.penalty_depths import Depths, depths_of, may_trespass
from tfo.routing.timeline import time_at
from tfo.routing.timetable import Timetable, Tolls, drive

ROUGH_SEARCHES = 15  # take about as long as a customization


class SearchWorkspace(NamedTuple):
    extra: Surcharges
    potentials: Potentials
    labels: Labels
    path: Ints


class TimedSearch:
    """A* on one metric, for any thread. Workspaces are reused, since allocating one takes longer than a search.

    A `rough_guide` is a hierarchy in which no turn costs more than it ever does in the metric. It guides the first few
    searches, which are then slower but as exact, and need no customization.
    """

    def __init__(self, metric: Metric, rough_guide: Shortcuts | None = None) -> None:
        self._metric = metric
        self._rough_guide = rough_guide
        self._rough_searches = ROUGH_SEARCHES if rough_guide else 0  # that are left
        self._rough_spare: list[SearchWorkspace] = []
        self.graph = Graph(metric.network.turns, metric.costs, metric.step_ms, metric.timeline)
        self.depths = depths_of(metric.network, metric.permissions)
        self._spare: list[SearchWorkspace] = []

    def routes(self, queries: Queries, depart_s: float, *, is_clear_ahead: bool = False) -> tuple[Timetable, bool]:
        """With whether each query has a route. Queries with one target are quickest in a row.

        No route that needs a `Navigator` is given: through a private road, or from an edge that is barred or has a
        closure, unless that `is_clear_ahead`.
        """
        workspace = self.take_workspace(len(queries.source_m))
        *found, departures_s, leave_s, is_complete = search_routes(
            self.graph, self.depths, workspace, queries, float(depart_s), is_clear_ahead
        )
        self.give_back(workspace)
        if not is_complete and self._is_rough(workspace):  # The route may need more penalties than that guide knows of.
            self._rough_searches = 0
            return self.routes(queries, depart_s, is_clear_ahead=is_clear_ahead)
        return Timetable(Routes(*found), departures_s, leave_s), is_complete

    @property
    def is_ready(self) -> bool:
        """Whether a search would begin at once."""
        return bool(self._spare)

    def detached(self) -> "TimedSearch":
        """A copy for one thread. It holds nothing but arrays, so it can be pickled."""
        other = TimedSearch(self._metric)
        other._spare = [self._new_workspace(None)]
        del other._metric
        return other

    def take_workspace(self, searches: int = 1) -> SearchWorkspace:
        self._rough_searches -= max(searches, 1)
        guide, spare = (self._rough_guide, self._rough_spare) if self._rough_searches >= 0 else (None, self._spare)
        try:
            return spare.pop()
        except IndexError:
            return self._new_workspace(guide)

    def give_back(self, workspace: SearchWorkspace) -> None:
        (self._rough_spare if self._is_rough(workspace) else self._spare).append(workspace)

    def _is_rough(self, workspace: SearchWorkspace) -> bool:
        return self._rough_guide is not None and workspace.potentials.forward is self._rough_guide.forward

    def _new_workspace(self, guide: Shortcuts | None) -> SearchWorkspace:
        turns = self._metric.network.turns
        size = len(turns.rank)
        extra = Surcharges(Tolls.none(), 0.0, np.full(size, -1, np.int32), np.zeros(size, np.int32))
        potentials = Potentials.of(self._metric.hierarchy, guide or self._metric.least_shortcuts)
        return SearchWorkspace(extra, potentials, Labels.of(turns), np.empty(size + 1, np.int32))


@inline_kernel
def part_s(graph: Graph, edge: int, metres: float, after_s: float) -> float:
    """The time of some metres of an edge that are begun `after_s` into the timeline, with no turn at their end."""
    timeline = graph.timeline
    edge_s = graph.costs.edge_s[edge]
    if len(timeline.knots_s):
        edge_s = time_at(timeline.knots_s, timeline.edge_s, unsigned(edge), after_s)
    return edge_s * max(metres, 0.0) / graph.costs.length_m[edge]


@inline_kernel
def along_one_edge(graph: Graph, queries: Queries, origin: int, goal: int, after_s: float) -> tuple[float, int, int]:
    """The time from the sources of `origin` to a target of `goal` ahead on the same edge, with both their indexes."""
    best_s = np.inf
    source = target = -1
    for side in range(2):
        link = queries.source_link[origin, side]
        for end in range(2 if link >= 0 else 0):
            edge = graph.turns.link_edge[link]
            metres = queries.target_m[goal, end] - queries.source_m[origin, side]
            if queries.target_edge[goal, end] == edge and metres >= -1e-6:
                time_s = part_s(graph, edge, metres, after_s)
                if time_s < best_s:
                    best_s = time_s
                    source, target = side, end
    return best_s, source, target


@inline_kernel
def is_hindered(graph: Graph, depths: Depths, queries: Queries, origin: int) -> bool:
    for side in range(2):
        if queries.source_link[origin, side] >= 0:
            edge = graph.turns.link_edge[queries.source_link[origin, side]]
            if graph.costs.closed_from_m[edge] < np.inf or not depths.may_enter[edge]:
                return True
    return False


@kernel
def search_routes(
    graph: Graph, depths: Depths, workspace: SearchWorkspace, queries: Queries, depart_s: float, is_clear_ahead: bool
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats, bool]:
    count = len(queries.source_m)
    after_s = max(depart_s - graph.timeline.start_s, 0.0)
    first = np.zeros(count + 1, np.int64)
    links = np.empty(256, np.int32)
    start_m, end_m = np.zeros(count), np.zeros(count)
    is_complete = True
    for query in range(count):
        found = Found(0, -1, -1)
        has_ends = queries.source_link[query, 0] >= 0 and queries.target_edge[query, 0] >= 0
        if has_ends and (is_clear_ahead or not is_hindered(graph, depths, queries, query)):
            found = _path(graph, depths, workspace, queries, query, after_s)
        links = with_room(links, first[query] + found.steps)
        for index in range(found.steps):
            links[first[query] + index] = workspace.path[found.steps - 1 - index]
        first[query + 1] = first[query] + found.steps
        is_complete &= found.steps > 0
        if found.steps:
            start_m[query], end_m[query] = queries.source_m[query, found.source], queries.target_m[query, found.target]
    routes = Routes(first, links[: first[count]], start_m, end_m)
    table = Timetable(routes, np.full(count, depart_s), np.empty(first[count]))
    drive(graph.turns, graph.costs, graph.timeline, table, wide(0), count)
    return first, routes.links, start_m, end_m, table.depart_s, table.leave_s, is_complete


@inline_kernel
def _path(
    graph: Graph, depths: Depths, workspace: SearchWorkspace, queries: Queries, query: int, after_s: float
) -> Found:
    """Find one query's route, and write it to `workspace.path`, last link first."""
    direct_s, source, target = along_one_edge(graph, queries, query, query, after_s)
    limit_ms = int(min(1000 * direct_s, NEVER)) - 1
    found = cheapest_path(
        graph,
        workspace.extra,
        workspace.potentials,
        workspace.labels,
        queries,
        query,
        after_s,
        limit_ms,
        workspace.path,
    )
    penalties = workspace.labels.cost[workspace.path[0]] // PENALTY_MS if found.steps else 0
    if source >= 0 and (penalties or not found.steps):
        workspace.path[0] = queries.source_link[query, source]
        return Found(1, source, target)
    if found.steps and may_trespass(depths, penalties, graph.turns.link_edge[workspace.path[0]]):
        return Found(0, -1, -1)
    return found
