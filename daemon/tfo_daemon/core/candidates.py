"""Each cycle's candidate routes: the current one, the fastest, and alternatives kept while they stay good."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints, gather, lookup, offsets
from tfo.optimize.deadline import Deadline
from tfo.routing.alternatives import alternative_routes
from tfo.routing.fastest import fastest_routes
from tfo.routing.navigation import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.core.frozen import fork, rejoin
from tfo_daemon.core.parameters import CoordinatorParameters

SEARCH_BATCH = 2048  # vehicles searched between looks at the deadline


class Snapshot(NamedTuple):
    """The routed vehicles as a cycle finds them, by rising trip number."""

    trip: Ints
    current: Routes
    seen_s: Floats
    frozen: Ints
    movable: Bools  # whether it may be given another route
    searched_s: Floats
    emergency: Bools


class Candidates(NamedTuple):
    """Vehicle `v` has the routes `first[v]:first[v + 1]`, its current one first."""

    first: Ints
    trip: Ints  # of each route
    route_id: Ints
    table: Timetable  # the timetable that each is sampled by, which may be from an earlier cycle
    duration_s: Floats  # at the speeds of this cycle
    searched: Ints  # the vehicles for which alternatives were sought


class CandidateSource:
    """Remembers the last cycle's candidates, so that a vehicle on time keeps its routes and their samples."""

    def __init__(self, parameters: CoordinatorParameters) -> None:
        self._parameters = parameters
        self._last: Candidates | None = None
        self._next_id = 0

    def gather(self, navigator: Navigator, snapshot: Snapshot, now_s: float, deadline: Deadline) -> Candidates:
        metric, count = navigator.metric, len(snapshot.trip)
        movable = np.flatnonzero(snapshot.movable)
        current = snapshot.current.take(movable)
        ahead = fork(current, snapshot.frozen[movable])
        queries = metric.queries(ahead.origins, current.ends(metric.network))
        fastest = fastest_routes(metric, queries)
        parts = [(snapshot.current, np.arange(count)), (fastest.after(ahead.lead), movable)]

        # Those that have waited longest go first, in case the time runs out.
        waited_s = now_s - snapshot.searched_s[movable]
        due = np.argsort(-waited_s, kind="stable")[: np.count_nonzero(waited_s >= self._parameters.search_every_s)]
        searched = 0
        while searched < len(due) and not deadline.passed:
            batch, searched = due[searched : searched + SEARCH_BATCH], searched + SEARCH_BATCH
            others, query = alternative_routes(
                metric, queries.take(batch), fastest.take(batch), self._parameters.routing
            )
            parts.append((others.after(ahead.lead.take(batch[query])), movable[batch[query]]))

        kept, kept_vehicle, kept_id = self._still_ahead(snapshot)
        again = np.flatnonzero(snapshot.movable[kept_vehicle])
        parts.append(
            (
                kept.routes.take(again)._replace(start_m=snapshot.current.start_m[kept_vehicle[again]]),
                kept_vehicle[again],
            )
        )
        routes, vehicle = (
            Routes.concatenate([part[0] for part in parts]),
            np.concatenate([part[1] for part in parts]),
        )
        key = _keys(routes, vehicle)
        distinct = np.unique(key, return_index=True)[1]
        distinct = distinct[routes.found[distinct]]
        distinct = distinct[np.lexsort((distinct, vehicle[distinct]))]
        table, vehicle, key = (
            schedule(metric, routes.take(distinct), snapshot.seen_s[vehicle[distinct]]),
            vehicle[distinct],
            key[distinct],
        )

        chosen = self._acceptable(navigator, table, vehicle, count)
        table, vehicle = table.take(chosen), vehicle[chosen]
        duration_s = table.duration_s
        table, route_id = self._keep_timetables(
            table, lookup(_keys(kept.routes, kept_vehicle), key[chosen]), kept, kept_id
        )
        first = offsets(np.bincount(vehicle, minlength=count))
        self._last = Candidates(first, snapshot.trip[vehicle], route_id, table, duration_s, movable[due[:searched]])
        return self._last

    def _still_ahead(self, snapshot: Snapshot) -> tuple[Timetable, Ints, Ints]:
        """What is left of the last candidates that their vehicles can still take, with vehicle and id."""
        last = self._last
        if last is None:
            return (
                Timetable(Routes.none(0), np.empty(0), np.empty(0)),
                np.empty(0, np.int64),
                np.empty(0, np.int64),
            )
        vehicle = lookup(snapshot.trip, last.trip)
        alive = np.flatnonzero(vehicle >= 0)
        table, vehicle = last.table.take(alive), vehicle[alive]
        start = rejoin(table.routes, vehicle, snapshot.current, snapshot.frozen)
        # A closure over the destination, or its clearing, moves the end of a trip's routes.
        ends_alike = table.routes.end_m == snapshot.current.end_m[vehicle]
        ends_alike |= np.bincount(vehicle, ends_alike, len(snapshot.trip))[vehicle] > 0
        open_still = np.flatnonzero((start >= 0) & ends_alike)
        start, stop = start[open_still], table.routes.first[open_still + 1]
        untouched = start == table.routes.first[open_still]
        first, links = gather(table.routes.links, start, stop)
        routes = Routes(first, links, table.routes.start_m[open_still] * untouched, table.routes.end_m[open_still])
        depart_s = np.where(untouched, table.depart_s[open_still], table.leave_s[start - 1])
        kept = Timetable(routes, depart_s, gather(table.leave_s, start, stop)[1])
        return kept, vehicle[open_still], last.route_id[alive[open_still]]

    def _acceptable(self, navigator: Navigator, table: Timetable, vehicle: Ints, count: int) -> Ints:
        """The current route, and up to k others that are open and within the stretch. Earlier ones win."""
        routing, first = self._parameters.routing, offsets(np.bincount(vehicle, minlength=count))
        is_current = np.arange(len(vehicle)) == first[vehicle]
        duration_s = np.where(navigator.blocked(table) & ~is_current, np.inf, table.duration_s)
        fastest_s = np.minimum.reduceat(duration_s, first[:-1])
        good = is_current | (duration_s <= routing.max_stretch * fastest_s[vehicle])
        rank = np.cumsum(good)
        return np.flatnonzero(good & (rank - rank[first[vehicle]] <= routing.routes))

    def _keep_timetables(
        self, fresh: Timetable, earlier: Ints, kept: Timetable, kept_id: Ints
    ) -> tuple[Timetable, Ints]:
        """Use the `earlier` timetable of a route where its next junction and its arrival are still on time."""
        known = np.flatnonzero(earlier >= 0)
        next_s = fresh.leave_s[fresh.routes.first[known]] - kept.leave_s[kept.routes.first[earlier[known]]]
        drift_s = np.maximum(np.abs(next_s), np.abs(fresh.arrive_s[known] - kept.arrive_s[earlier[known]]))
        on_time = known[drift_s <= self._parameters.tolerances.schedule_tolerance_s]
        source = np.arange(len(earlier))
        source[on_time] = len(earlier) + earlier[on_time]
        route_id = np.append(self._next_id + np.arange(len(earlier)), kept_id)[source]
        self._next_id += len(earlier)
        return Timetable.concatenate([fresh, kept]).take(source), route_id


def _keys(routes: Routes, vehicle: Ints) -> Ints:
    return routes.fingerprints() ^ (vehicle.astype(np.int64) * 0x2545F4914F6CDD1D)
