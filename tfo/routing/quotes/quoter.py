"""The route that a vehicle would be given, but for its detour for the fleet's sake."""

from types import SimpleNamespace
from typing import NoReturn

import numpy as np

from tfo.kernels.arrays import Bools, Floats
from tfo.network.graph import Places
from tfo.network.spatial.spans import Spans
from tfo.once import once
from tfo.routing.cch.customizing import Shortcuts
from tfo.routing.closures.navigator import Navigator, RouteStatus
from tfo.routing.closures.upcoming import UpcomingChanges
from tfo.routing.matrix.corridors import Corridors
from tfo.routing.matrix.rphast import SteadyMatrix, is_steady
from tfo.routing.metric import Queries
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.plain_routes import PlainRoute, PlainRoutes
from tfo.routing.routes import Routes
from tfo.routing.search.timed_search import TimedSearch
from tfo.routing.timetable import Timetable, schedule

WARY_S = 2 * 3600.0


class NeedsNavigator(Exception):
    """A detached quoter was asked for more than its searches can give."""


class Quoter:
    """For one navigator and any thread. No place is put on an edge that is `excluded`.

    Most trips need only one search. The navigator is asked about the others: those that begin or end at a closure, a
    gate or the like, and those that a closure or a timed rule catches on the way. `TimedSearch` explains `rough_guide`.
    """

    def __init__(
        self,
        profile_map: ProfileMap,
        navigator: Navigator,
        excluded: Bools | None = None,
        rough_guide: Shortcuts | None = None,
    ) -> None:
        self.profile_map = profile_map
        self.navigator = navigator
        self.metric = metric = navigator.metric
        self.network = metric.network
        self.snapper = profile_map.snapper(metric, excluded)
        self.timed_search = TimedSearch(metric, rough_guide)
        self.changes = UpcomingChanges(navigator)
        self._plain = PlainRoutes(self.snapper, self.timed_search, self.changes.clear_until_s)

    def detached(self) -> "Quoter":
        """A quoter for one thread that can be pickled. It snaps and searches, and else raises `NeedsNavigator`."""
        return _DetachedQuoter(self)

    def routes(self, queries: Queries, depart_s: float) -> Timetable:
        """None for a trip that would not get to its destination."""
        table, is_complete = self.timed_search.routes(queries, depart_s)
        changes = self.changes
        if is_complete and table.leave_s.max(initial=0) < min(changes.stricter_s, changes.freer_s):
            return table
        is_hard = ~(table.arrive_s < changes.freer_s) | self.navigator.blocked(table)
        if not len(hard := np.flatnonzero(is_hard)):
            return table
        routes = table.routes.replace(hard, self._navigated(queries.take(hard), depart_s))
        return schedule(self.metric, routes, depart_s)

    def plain_route(self, wishes: Floats, depart_s: float, simplify: bool) -> PlainRoute | None:
        """The route between two points, if one search settles it. This is quick once `timed_search.is_ready`."""
        route = self._plain.route(wishes, depart_s, simplify)
        return route if route and depart_s + route.route_s < self.changes.freer_s else None

    def _navigated(self, queries: Queries, depart_s: float) -> Routes:
        """Route as dispatch does: with the navigator, and then between the same ends by the forecast travel times."""
        link = queries.source_link.copy()
        link[~self.metric.permissions.may_enter[self.network.turns.link_edge[link[:, 1]]], 1] = -1
        found = self.navigator.answer(queries._replace(source_link=link), depart_s)
        failed = np.flatnonzero(found.outcome != RouteStatus.OK)
        routes = found.routes.replace(failed, Routes.none(len(failed)))
        free = np.flatnonzero((np.diff(routes.first) > 1) & (found.escape == 0))
        if not len(free):
            return routes
        fastest = schedule(self.metric, routes.take(free), depart_s)
        starts = starts_of(fastest.routes)
        ends = fastest.routes.ends(self.network)
        # An end that was moved, as out of a pocket, may be passed either way. A vehicle that was misplaced may not.
        own_edge = self.network.turns.link_edge[link[free, 0]]
        was_moved = (link[free, 0] != starts.edge) & self.metric.permissions.may_enter[own_edge]
        edge = self.network.turns.link_edge[starts.edge]
        is_open = ~self.metric.is_closed[edge] & ~self.metric.is_closed[self.network.edges.twin[edge]]
        either_way = ((link[free, 1] >= 0) | was_moved) & is_open & ~self.metric.is_closed[own_edge]
        either_side = (queries.target_edge[free, 1] >= 0) | (queries.target_edge[free, 0] != ends.edge)
        again = self.metric.queries(starts, ends, either_way, either_side)
        table, _ = self.timed_search.routes(again, depart_s, is_clear_ahead=True)
        better = np.flatnonzero((table.arrive_s < fastest.arrive_s) & ~self.navigator.blocked(table))
        return routes.replace(free[better], table.routes.take(better))

    @once
    def steady_table(self) -> SteadyMatrix | None:
        """If the times do not depend on when a road is reached."""
        return (
            SteadyMatrix(self.metric, self.timed_search.graph, self.timed_search.depths)
            if is_steady(self.metric)
            else None
        )

    @once
    def corridors(self) -> Corridors:
        """The metric must be timed."""
        return Corridors(self.metric, self.changes.deadlines)

    @once
    def wary_table(self) -> SteadyMatrix:
        """As `steady_table`, as if all that will be closed within `WARY_S` were closed already."""
        metric = self.metric
        edges = np.flatnonzero(self.changes.clear_until_s < metric.timeline.start_s + WARY_S).astype(np.int32)
        wary = metric.changed(closed=Spans.union([metric.closed, Spans.whole(self.network, edges)]))
        timed_search = TimedSearch(wary)
        return SteadyMatrix(wary, timed_search.graph, timed_search.depths)


class _DetachedQuoter(Quoter):
    def __init__(self, whole: Quoter) -> None:
        changes = whole.changes
        self.network = whole.network
        self.snapper = whole.snapper
        self.timed_search = whole.timed_search.detached()
        self.changes = SimpleNamespace(stricter_s=changes.stricter_s, freer_s=changes.freer_s)  # type: ignore[assignment]
        self._plain = PlainRoutes(self.snapper, self.timed_search, changes.clear_until_s)

    def __getattr__(self, name: str) -> NoReturn:
        raise NeedsNavigator if name in ("metric", "navigator", "profile_map") else AttributeError(name)


def starts_of(routes: Routes) -> Places:
    """With links for edges. All the routes must exist."""
    return Places(routes.links[routes.first[:-1]], routes.start_m)
