"""Each cycle's candidate routes: the current one, the fastest, and alternatives kept while they stay good."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints, gather, lookup, offsets
from tfo.kernels import side_by_side
from tfo.network.graph import RoadNetwork
from tfo.optimize.deadline import Deadline
from tfo.routing.alternatives import cheapest_routes
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.navigation import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, Tolls, schedule
from tfo.routing.valhalla import Valhalla
from tfo_daemon.core.frozen import fork, rejoin
from tfo_daemon.core.parameters import CoordinatorParameters

SEARCH_BATCH = 1024  # vehicles searched between looks at the deadline, and the least quota of a cycle
LONGEST_WAIT_S = 600.0  # what a vehicle that was never searched for counts as having waited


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


class _Offers(NamedTuple):
    """Routes, each with its vehicle's place in the snapshot."""

    routes: Routes
    vehicle: Ints

    def take(self, which: Ints) -> "_Offers":
        return _Offers(self.routes.take(which), self.vehicle[which])

    def keys(self) -> Ints:
        return self.routes.fingerprints(self.vehicle)


class _Kept(NamedTuple):
    """What is left of the last cycle's candidates."""

    table: Timetable
    vehicle: Ints
    route_id: Ints

    @property
    def offers(self) -> _Offers:
        return _Offers(self.table.routes, self.vehicle)


def due_for_search(snapshot: Snapshot, paid_s: Floats, now_s: float, parameters: CoordinatorParameters) -> Ints:
    """Whose turn it is, most urgent first. In a large fleet, those who pay most tolls get their turn more often."""
    waited_s = now_s - snapshot.searched_s
    due = np.flatnonzero(snapshot.movable & (waited_s >= parameters.search_every_s))
    urgency = (1 + paid_s[due]) * np.minimum(1 + waited_s[due], LONGEST_WAIT_S)
    quota = max(SEARCH_BATCH, round(parameters.search_share * len(waited_s)))
    return due[np.argsort(-urgency, kind="stable")[:quota]]


class CandidateSource:
    """Remembers the last cycle's candidates, so that a vehicle on time keeps its routes and their samples."""

    def __init__(self, parameters: CoordinatorParameters) -> None:
        self._parameters = parameters
        self.valhalla = Valhalla(parameters.valhalla)
        nothing, no_times = np.empty(0, np.int64), np.empty(0)
        table = Timetable(Routes.none(0), no_times, no_times)
        self._last = Candidates(offsets(nothing), nothing, nothing, table, no_times, nothing)
        self._next_id = 0

    def gather(
        self, navigator: Navigator, snapshot: Snapshot, tolls: Tolls | None, due: Ints, deadline: Deadline
    ) -> Candidates:
        """Other routes than the fastest are sought for the vehicles `due`, in that order, until the deadline."""
        count = len(snapshot.trip)
        search, kept = side_by_side(
            lambda: self._search(navigator.metric, snapshot, tolls, due, deadline),
            lambda: self._still_ahead(navigator.metric.network, snapshot),
        )
        found, searched = search
        again = kept.offers.take(np.flatnonzero(snapshot.movable[kept.vehicle]))
        again.routes.start_m[:] = snapshot.current.start_m[again.vehicle]
        (routes, vehicle), key = _distinct([_Offers(snapshot.current, np.arange(count)), *found, again])

        table = schedule(navigator.metric, routes, snapshot.seen_s[vehicle])
        chosen = self._acceptable(navigator, table, vehicle, count)
        fresh, vehicle = table.take(chosen), vehicle[chosen]
        table, route_id = self._keep_timetables(fresh, lookup(kept.offers.keys(), key[chosen]), kept)
        first = offsets(np.bincount(vehicle, minlength=count))
        self._last = Candidates(first, snapshot.trip[vehicle], route_id, table, fresh.duration_s, searched)
        return self._last

    def _search(
        self, metric: Metric, snapshot: Snapshot, tolls: Tolls | None, due: Ints, deadline: Deadline
    ) -> tuple[list[_Offers], Ints]:
        """The fastest route of all who may move, and other routes for those whose turn it is, who are also listed."""
        parameters, movable = self._parameters, np.flatnonzero(snapshot.movable)
        current = snapshot.current.take(movable)
        ahead = fork(current, snapshot.frozen[movable])
        queries = metric.queries(ahead.origins, current.ends(metric.network))
        fastest = fastest_routes(metric, queries)
        found = [_Offers(fastest.after(ahead.lead), movable)]

        due, done = np.searchsorted(movable, due), 0
        while done < len(due) and not deadline.passed:
            batch, done = due[done : done + SEARCH_BATCH], done + SEARCH_BATCH
            trips, results = (metric, queries.take(batch), fastest.take(batch)), []
            if tolls is not None:
                results.append(cheapest_routes(*trips, tolls, parameters.routing.max_stretch))
            if parameters.objective == "paper" or parameters.valhalla.valhalla_url:
                results.append(self.valhalla.alternative_routes(*trips, parameters.routing, deadline.remaining_s))
            for routes, query in results:
                found.append(_Offers(routes.after(ahead.lead.take(batch[query])), movable[batch[query]]))
        return found, movable[due[:done]]

    def _still_ahead(self, network: RoadNetwork, snapshot: Snapshot) -> _Kept:
        """The last candidates that their vehicles can still take, from where those are now."""
        last = self._last
        vehicle = lookup(snapshot.trip, last.trip)
        alive = np.flatnonzero(vehicle >= 0)
        table, vehicle = last.table.take(alive), vehicle[alive]
        start = rejoin(table.routes, vehicle, snapshot.current, snapshot.frozen)
        # A closure over the destination, or its clearing, moves the end of a trip's routes.
        ends_alike = table.routes.end_like(snapshot.current.take(vehicle), network)
        usable = np.flatnonzero((start >= 0) & ends_alike)
        start, stop = start[usable], table.routes.first[usable + 1]
        untouched = start == table.routes.first[usable]
        first, links = gather(table.routes.links, start, stop)
        routes = Routes(first, links, table.routes.start_m[usable] * untouched, table.routes.end_m[usable])
        depart_s = np.where(untouched, table.depart_s[usable], table.leave_s[start - 1])
        rest = Timetable(routes, depart_s, gather(table.leave_s, start, stop)[1])
        return _Kept(rest, vehicle[usable], last.route_id[alive[usable]])

    def _acceptable(self, navigator: Navigator, table: Timetable, vehicle: Ints, count: int) -> Ints:
        """The current route, and up to k others that are open and within the stretch. Earlier ones win."""
        routing, first = self._parameters.routing, offsets(np.bincount(vehicle, minlength=count))
        is_current = np.arange(len(vehicle)) == first[vehicle]
        duration_s = np.where(navigator.blocked(table) & ~is_current, np.inf, table.duration_s)
        fastest_s = np.minimum.reduceat(duration_s, first[:-1])
        good = is_current | (duration_s <= routing.max_stretch * fastest_s[vehicle])
        rank = np.cumsum(good)
        return np.flatnonzero(good & (rank - rank[first[vehicle]] <= routing.routes))

    def _keep_timetables(self, fresh: Timetable, earlier: Ints, kept: _Kept) -> tuple[Timetable, Ints]:
        """Use the `earlier` timetable of a route where its next junction and its arrival are still on time."""
        known, old = np.flatnonzero(earlier >= 0), kept.table
        next_s = fresh.leave_s[fresh.routes.first[known]] - old.leave_s[old.routes.first[earlier[known]]]
        drift_s = np.maximum(np.abs(next_s), np.abs(fresh.arrive_s[known] - old.arrive_s[earlier[known]]))
        on_time = known[drift_s <= self._parameters.tolerances.schedule_tolerance_s]
        source = np.arange(len(earlier))
        source[on_time] = len(earlier) + earlier[on_time]
        route_id = np.append(self._next_id + np.arange(len(earlier)), kept.route_id)[source]
        self._next_id += len(earlier)
        return Timetable.concatenate([fresh, old]).take(source), route_id


def _distinct(parts: list[_Offers]) -> tuple[_Offers, Ints]:
    """The routes that exist, each once, by vehicle and then in the order given; and their keys."""
    routes, vehicles = zip(*parts, strict=True)
    offers = _Offers(Routes.concatenate(routes), np.concatenate(vehicles))
    key = offers.keys()
    once = np.unique(key, return_index=True)[1]
    once = once[offers.routes.found[once]]
    once = once[np.lexsort((once, offers.vehicle[once]))]
    return offers.take(once), key[once]
