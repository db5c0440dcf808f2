"""Routing around closures, including those on top of the vehicle or its destination, and those to come."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import SAME_SPOT_M, Places
from tfo.network.permissions import Hours, Use
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import Spans
from tfo.once import once
from tfo.routing.closures.barred_starts import onto_allowed_roads, way_off
from tfo.routing.closures.dead_ends import NEXT_STREET_M, out_of_dead_ends
from tfo.routing.closures.reachability import Reachability, reachability_of
from tfo.routing.closures.rule_check import breaks_rules
from tfo.routing.closures.schedule import EARLY_S, ClosureSchedule
from tfo.routing.closures.ways_out import WaysOut
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Timetable, schedule

# Closures to come are added in waves, this long after the first of them, until a trip's route meets none.
WAVES_S = (0.0, 120.0, 300.0, 900.0, 1800.0, np.inf)
BARRIER_M = 8.0
PAST_BARRIER_M = 5.0  # GPS noise can put a vehicle that stands at a barrier this far beyond it
# How far from its destination a route may end, when the destination's own road...
CUT_OFF_M = 300.0  # ...is open but cut off by closures
CLOSED_M = 20_000.0  # ...is closed


class RouteStatus(enum.IntEnum):
    OK = 0
    DESTINATION_BLOCKED = 1
    UNREACHABLE = 2


class Navigation(NamedTuple):
    routes: Routes
    outcome: Ints
    escape: Ints  # how many of each route's first links lead out of a closure that it starts in, or off a barred road

    @classmethod
    def none(cls, count: int) -> "Navigation":
        return cls(Routes.none(count), np.full(count, RouteStatus.UNREACHABLE, np.int8), np.zeros(count, np.int32))

    def take(self, which: Ints) -> "Navigation":
        return Navigation(self.routes.take(which), self.outcome[which], self.escape[which])

    def replace(self, which: Ints, others: "Navigation") -> "Navigation":
        outcome, escape = self.outcome.copy(), self.escape.copy()
        outcome[which] = others.outcome
        escape[which] = others.escape
        return Navigation(self.routes.replace(which, others.routes), outcome, escape)


class Navigator:
    """Finds the fastest legal route under a metric and the closures that start later.

    `open_map` is the same network with nothing closed. `upcoming` pairs spans with the time they close.
    """

    has_timed_rules = False
    hours = Hours.none()

    def __init__(self, metric: Metric, open_map: Metric, upcoming: Sequence[tuple[Spans, float]] = ()) -> None:
        self.metric = metric
        self.open_map = open_map
        self.network = metric.network
        self.upcoming = sorted(upcoming, key=lambda closure: closure[1])
        self._once_closed: dict[int, Navigator] = {}

    def blocked(self, table: Timetable, skip: Ints | None = None) -> Bools:
        """Which routes, past their first `skip` links, meet a closure or break a rule."""
        broken = breaks_rules(self.network, self.metric.permissions, Hours.none(), table, skip)
        return broken | self.meets_closure(table, skip)

    def meets_closure(self, table: Timetable, skip: Ints | None = None) -> Bools:
        """Which routes, past their first `skip` links, meet a closure at the time that they get to it."""
        return self.closures.met_by(self.network, table, skip) | self._makes_banned_turn(table.routes)

    def _makes_banned_turn(self, routes: Routes) -> Bools:
        hit = np.zeros(routes.size, bool)
        if len(banned := self.metric.banned_turns):
            network = self.network
            size = len(network.turns.rank)
            has_ban = np.zeros(size, bool)
            has_ban[network.turn_from[banned]] = True
            index = np.flatnonzero(has_ban.take(routes.links[:-1]))
            made = routes.links[index].astype(np.int64) * size + routes.links[index + 1]
            is_banned = np.isin(made, network.turn_from[banned].astype(np.int64) * size + network.turns.to[banned])
            route = np.searchsorted(routes.first, index, "right") - 1
            hit[route[is_banned & (index + 1 < routes.first[route + 1])]] = True
        return hit

    def navigate(
        self,
        origins: Places,
        destinations: Places,
        either_way: Bools | bool = False,
        depart_s: Floats | float = 0.0,
        either_side: Bools | bool = True,
    ) -> Navigation:
        """Route each trip. See `Metric.queries` for the places."""
        return self.answer(self.metric.queries(origins, destinations, either_way, either_side), depart_s)

    def answer(self, queries: Queries, depart_s: Floats | float = 0.0) -> Navigation:
        """As `navigate`."""
        queries = onto_allowed_roads(self.metric, self._with_open_side_first(queries))
        found = self._navigate(queries)
        starts_s = np.array([start_s for _, start_s in self.upcoming])
        waves = np.unique(np.searchsorted(starts_s, starts_s[0] + WAVES_S, "right")) if len(starts_s) else ()
        inside = found.escape.copy()
        table = None
        for count in map(int, waves):
            table = schedule(self.metric, found.routes, depart_s) if table is None else table
            late = np.flatnonzero(
                self.closures.met_by(self.network, table, found.escape, starts_s[count - 1] - EARLY_S)
            )
            if not len(late):
                continue
            around = self._after_closing(count)._navigate(queries.take(late))
            # The shortest way out of a closure to come may lead through one that is already in force.
            detours = schedule(self.metric, around.routes)
            legal = np.flatnonzero(~self.closures.met_by(self.network, detours, inside[late], until_s=-np.inf))
            found = found.replace(late[legal], around.take(legal))
            table = None
        return found

    def _with_open_side_first(self, queries: Queries) -> Queries:
        """A vehicle that may be heading either way is taken not to be driving against the rules."""
        is_refused = self.metric.permissions.uses.edge[self.network.turns.link_edge[queries.source_link]] >= Use.SHUT
        turned = (is_refused[:, 0] & ~is_refused[:, 1] & (queries.source_link[:, 1] >= 0))[:, None]
        link = np.where(turned, queries.source_link[:, ::-1], queries.source_link)
        link[turned[:, 0], 1] = -1
        return queries._replace(
            source_link=link, source_m=np.where(turned, queries.source_m[:, ::-1], queries.source_m)
        )

    def _after_closing(self, count: int) -> "Navigator":
        """A navigator for which the first `count` of the upcoming closures are in force."""
        if count not in self._once_closed:
            closed = Spans.union([self.metric.closed, *(spans for spans, _ in self.upcoming[:count])])
            self._once_closed[count] = Navigator(self.metric.changed(closed=closed), self.open_map)
        return self._once_closed[count]

    def _navigate(self, asked: Queries, *, may_move_ends: bool = True) -> Navigation:
        count = len(asked.source_m)
        queries = Queries(*(column.copy() for column in asked))
        may_enter = self.metric.permissions.may_enter
        queries.target_edge[~may_enter[asked.target_edge]] = -1
        edge = self.network.turns.link_edge[asked.source_link]
        hindered = np.flatnonzero(
            ((self.metric.is_closed[edge] | ~may_enter[edge]) & (asked.source_link >= 0)).any(axis=1)
        )
        starts = [self._set_off(queries, int(trip)) for trip in hindered]
        escapes = [path for path, _ in starts]
        start_m = np.array([at_m for _, at_m in starts])
        routes = fastest_routes(self.metric, queries)

        outcome = np.full(count, RouteStatus.OK, np.int8)
        astray = failed = np.flatnonzero(~routes.found)
        if len(failed):
            was_reachable = fastest_routes(self.open_map, asked.take(failed)).found
            astray = failed[~was_reachable]
            substitutes, outcome[failed] = self._end_nearby(asked.take(failed), queries.take(failed), was_reachable)
            routes = routes.replace(failed, substitutes)
        escape = np.zeros(count, np.int32)
        if any(escapes):
            escape[hindered] = [len(path) for path in escapes]
            lead = Routes.of([path[:-1] for path in escapes], start_m, np.zeros(len(escapes)))
            routes = routes.replace(hindered, routes.take(hindered).after(lead))
        found = Navigation(routes, outcome, escape)
        if may_move_ends and len(astray):
            moved, which = out_of_dead_ends(self.metric, asked.take(astray))
            again = self._navigate(moved.take(np.flatnonzero(which)), may_move_ends=False)
            found = found.replace(astray[which][again.routes.found], again.take(np.flatnonzero(again.routes.found)))
        return found

    @once
    def _reach(self) -> Reachability:
        return reachability_of(self.metric)

    @once
    def _ways_out(self) -> WaysOut:
        return WaysOut(self.metric, self.open_map, self._reach)

    @once
    def closures(self) -> ClosureSchedule:
        upcoming = [(spans, start_s - EARLY_S) for spans, start_s in self.upcoming]
        return ClosureSchedule.of(self.network, [(self.metric.closed, -np.inf), *upcoming])

    def _open_until_m(self, link: int, offset_m: float) -> float:
        return self.closures.open_until_m(self.network.turns.link_edge[link], offset_m)

    def _set_off(self, queries: Queries, trip: int) -> tuple[list[int], float]:
        """Move the sources of a trip on a closed or barred edge. Returns its way out, if any, and where that starts."""
        links = queries.source_link[trip]
        offsets = queries.source_m[trip]
        permissions = self.metric.permissions
        edge = self.network.turns.link_edge[links[:1]]
        if not permissions.may_enter[edge[0]]:
            return self._lead_out(links, offsets, way_off(self.metric, int(links[0])))
        open_until = self._open_until_m(links[0], offsets[0])
        turned = self.network.opposite(Places(edge, offsets[:1]))
        if not (permissions.may_turn_round and permissions.uses.edge[turned.edge[0]] < Use.SHUT):
            turned.edge[0] = links[1]
        if open_until <= offsets[0]:
            targets = queries.target_edge[trip]
            path = self._way_out(int(links[0]), offsets[0] - PAST_BARRIER_M, targets)
            # So near the start of a closure, the vehicle is more likely in front of it than inside.
            if (offsets[0] - open_until <= BARRIER_M or not path) and turned.edge[0] >= 0:
                if back := self._way_out(int(turned.edge[0]), turned.offset_m[0] + PAST_BARRIER_M, targets):
                    path = back
                    offsets[0] = turned.offset_m[0]
            # A destination inside the closure must not be reached by way of leaving it.
            queries.target_edge[trip] = np.where(self._covered(queries, trip), -1, queries.target_edge[trip])
            return self._lead_out(links, offsets, path)
        if open_until < np.inf:
            links[1] = turned.edge[0]
            offsets[1] = turned.offset_m[0]
        for side in (0, 1):
            until_m = self._open_until_m(links[side], offsets[side]) if links[side] >= 0 else np.inf
            ends_here = queries.target_edge[trip] == self.network.turns.link_edge[links[side]]
            ends_short = ends_here & (offsets[side] <= queries.target_m[trip]) & (queries.target_m[trip] <= until_m)
            if until_m < np.inf and not ends_short.any():
                links[side] = -1
        return [], 0.0

    def _way_out(self, link: int, from_m: float, targets: Ints) -> list[int]:
        """Empty if there is none, or a barrier stands beyond `from_m`."""
        is_barred = self.closures.has_barrier(self.network.turns.link_edge[link], from_m)
        return [] if is_barred else self._ways_out.from_link(link, targets)

    @staticmethod
    def _lead_out(links: Ints, offsets: Floats, path: list[int]) -> tuple[list[int], float]:
        """Make the last link of a way out the only source."""
        start_m = float(offsets[0])
        links[:] = path[-1] if path else -1, -1
        offsets[0] = start_m if len(path) == 1 else 0.0
        return path, start_m

    def _covered(self, queries: Queries, trip: int) -> list[bool]:
        targets = zip(queries.target_edge[trip].tolist(), queries.target_m[trip].tolist(), strict=True)
        return [edge >= 0 and self._open_until_m(edge, at_m - 1e-6) <= at_m for edge, at_m in targets]

    def _end_nearby(self, asked: Queries, queries: Queries, was_reachable: Bools) -> tuple[Routes, Ints]:
        """Routes to the nearest point that can be reached, for trips that cannot reach their destination."""
        count = len(asked.source_m)
        goal = locate(self.network, Places(np.maximum(asked.target_edge[:, 0], 0), asked.target_m[:, 0]))
        goal_x, goal_y = self.network.frame.to_xy(goal.lat, goal.lon)
        ends = Places(np.full(count, -1, np.int32), np.zeros(count))
        for trip in np.flatnonzero(asked.target_edge[:, 0] >= 0).tolist():
            within_m = CUT_OFF_M if was_reachable[trip] else NEXT_STREET_M
            if was_reachable[trip] and any(self._covered(asked, trip)):
                within_m = CLOSED_M
            x, y = goal_x[trip], goal_y[trip]
            end = self._reach.nearest(queries.source_link[trip], x, y, within_m)
            own_edge = self.network.turns.link_edge[asked.source_link[trip, 0]]
            ahead = self._reach.stop_ahead(own_edge, asked.source_m[trip, 0], x, y)
            if ahead.distance_m <= end.distance_m + SAME_SPOT_M:
                end = ahead
                queries.source_link[trip] = asked.source_link[trip, 0], -1
            ends.edge[trip] = end.edge
            ends.offset_m[trip] = end.offset_m
        nearby = self.metric.queries(ends, ends)
        routes = fastest_routes(self.metric, queries._replace(target_edge=nearby.target_edge, target_m=nearby.target_m))
        outcome = np.where(was_reachable, RouteStatus.DESTINATION_BLOCKED, RouteStatus.OK)
        return routes, np.where(routes.found, outcome, RouteStatus.UNREACHABLE)
