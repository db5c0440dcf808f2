"""Each cycle's candidate routes: the current one, the fastest, and alternatives kept while they stay good."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, argmin_each, gather, lookup, offsets, owners
from tfo.network.graph import RoadNetwork
from tfo.optimize.deadline import Deadline
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import cheapest_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.search.valhalla import Valhalla
from tfo.routing.timetable import Timetable, Tolls
from tfo_daemon.core.cycle.search_rota import FastestRota
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.fleet.frozen import fork, fork_after_s, rejoin
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState

SEARCH_BATCH = 1024  # vehicles searched between looks at the deadline


class Candidates(NamedTuple):
    """Vehicle `v` has the routes `first[v]:first[v + 1]`, its current one first."""

    first: Ints
    trip: Ints  # of each route
    route_id: Ints
    table: Timetable  # the timetable that each is sampled by, which may be from an earlier cycle
    duration_s: Floats  # at the speeds of this cycle
    extra_s: Floats  # what each costs besides its time
    searched: Ints  # the vehicles for which alternatives were sought
    refreshed: Bools  # whose fastest route was. The others have the fastest that is known.


class Switches(NamedTuple):
    vehicle: Ints
    detour_s: Floats  # of its new route


class _Offers(NamedTuple):
    """Routes, each with its vehicle's place in the snapshot and a key to both."""

    table: Timetable
    vehicle: Ints
    key: Ints

    @classmethod
    def of(cls, roads: RoadState, snapshot: Snapshot, routes: Routes, vehicle: Ints) -> "_Offers":
        return cls(snapshot.schedule(roads, routes, vehicle), vehicle, routes.fingerprints(vehicle))

    def open_s(self, roads: RoadState, snapshot: Snapshot) -> Floats:
        """The duration of each route, or infinity if there is none, or it meets a closure or breaks a rule."""
        return np.where(roads.blocked(self.table, snapshot.kind[self.vehicle]), np.inf, self.table.duration_s)


class Recalled(NamedTuple):
    """What is left of the last cycle's candidates."""

    kept: _Offers  # by their old timetables
    route_id: Ints
    others: _Offers  # the routes that a vehicle may switch to, at the speeds of this cycle
    current_key: Ints


class _Fastest(NamedTuple):
    """Vehicles' fastest routes from the end of their frozen stretch, and the `lead` up to there."""

    lead: Routes
    queries: Queries
    routes: Routes

    @classmethod
    def of(cls, metric: Metric, snapshot: Snapshot, vehicles: Ints) -> "_Fastest":
        current = snapshot.current.take(vehicles)
        ahead = fork(current, snapshot.frozen[vehicles])
        queries = metric.queries(
            ahead.origins, current.ends(metric.network), either_side=snapshot.either_side[vehicles]
        )
        return cls(ahead.lead, queries, fastest_routes(metric, queries))

    def take(self, which: Ints) -> "_Fastest":
        return _Fastest(self.lead.take(which), self.queries.take(which), self.routes.take(which))


class CandidateSource:
    """Remembers the last cycle's candidates, so that a vehicle on time keeps its routes and their samples."""

    def __init__(self, parameters: CoordinatorParameters, *, by_penalty: bool) -> None:
        self._parameters = parameters
        self._by_penalty = by_penalty or bool(parameters.valhalla.valhalla_url)
        self.valhalla = Valhalla(parameters.valhalla)
        self._rota = FastestRota(parameters)
        nothing = np.empty(0, np.int64)
        no_times = np.empty(0)
        table = Timetable(Routes.none(0), no_times, no_times)
        self._last = Candidates(
            offsets(nothing), nothing, nothing, table, no_times, no_times, nothing, np.empty(0, bool)
        )
        self._is_detour: Bools | None = None  # of each of the last candidates
        self._next_id = 0

    def recall(self, roads: RoadState, snapshot: Snapshot) -> Recalled:
        kept, route_id = self._still_ahead(roads.open_map.network, snapshot)
        current_key = snapshot.current.fingerprints(np.arange(len(snapshot.trip)))
        other = np.flatnonzero(snapshot.movable[kept.vehicle] & (kept.key != current_key[kept.vehicle]))
        vehicle = kept.vehicle[other]
        routes = kept.table.routes.take(other)._replace(start_m=snapshot.current.start_m[vehicle])
        others = _Offers(snapshot.schedule(roads, routes, vehicle), vehicle, kept.key[other])
        return Recalled(kept, route_id, others, current_key)

    def gather(
        self,
        roads: RoadState,
        snapshot: Snapshot,
        planned: Timetable,
        recalled: Recalled,
        tolls: Tolls | None,
        due: Ints,
        now_s: float,
        deadline: Deadline,
        late: Sequence[tuple[Routes, Ints]] = (),
        detours: tuple[Routes, Ints] | None = None,
    ) -> Candidates:
        """`planned` has the current routes. Alternatives are sought for the vehicles `due`, in order, while time lasts.

        `late` has the routes that remote solvers chose, and their vehicles. They may exceed a vehicle's k routes.
        So may the `detours` round caps, which may also exceed the stretch.
        """
        count = len(snapshot.trip)
        others = recalled.others
        arrive_s = planned.arrive_s
        others_s = others.open_s(roads, snapshot)
        np.minimum.at(arrive_s, others.vehicle, np.where(np.isfinite(others_s), others.table.arrive_s, np.inf))
        refreshed = np.zeros(count, bool)
        refreshed[due] = refreshed[self._rota.due(snapshot, arrive_s, now_s)] = True
        sought = np.flatnonzero(refreshed)
        found, searched = self._search(roads, snapshot, sought, tolls, due, deadline)

        answers = [_Offers.of(roads, snapshot, *each) for each in (*late, *([detours] if detours else []))]
        detour_keys = answers[-1].key if detours else np.empty(0, np.int64)
        parts = [_Offers(planned, np.arange(count), recalled.current_key), *found, others, *answers]
        vehicle = np.concatenate([part.vehicle for part in parts])
        key = np.concatenate([part.key for part in parts])
        open_s = (others_s if part is others else part.open_s(roads, snapshot) for part in parts[1:])
        duration_s = np.concatenate([planned.duration_s, *open_s])
        extra_s = np.concatenate([roads.extra_cost_s(part.table.routes, snapshot.kind[part.vehicle]) for part in parts])
        chosen = self._acceptable(vehicle, key, duration_s, extra_s, count, answers, detour_keys)
        extra_s = extra_s[chosen]
        vehicle = vehicle[chosen]
        duration_s = duration_s[chosen]
        first = offsets(np.bincount(vehicle, minlength=count))
        fastest_s = np.minimum.reduceat(duration_s, first[:-1])
        self._rota.note(sought, snapshot.seen_s[sought] + fastest_s[sought], now_s)

        earlier = lookup(recalled.kept.key, key[chosen])
        table, route_id = self._keep_timetables([part.table for part in parts], chosen, earlier, recalled)
        self._is_detour = lookup(detour_keys, key[chosen]) >= 0 if detours else None
        self._last = Candidates(
            first, snapshot.trip[vehicle], route_id, table, duration_s, extra_s, searched, refreshed
        )
        return self._last

    def with_others(self, table: Timetable, vehicle: Ints, added_s: Floats) -> tuple[Candidates, Ints]:
        """The last candidates with routes that end elsewhere, and the numbers of those. They are not remembered.

        `added_s` is what each costs beside its vehicle's current route.
        """
        last = self._last
        current = last.first[vehicle]
        extra_s = last.duration_s[current] + last.extra_s[current] + added_s - table.duration_s
        route_id = self._next_id + np.arange(len(vehicle))
        self._next_id += len(vehicle)
        order = np.argsort(np.append(owners(last.first), vehicle), kind="stable")
        candidates = last._replace(
            first=last.first + offsets(np.bincount(vehicle, minlength=len(last.first) - 1)),
            trip=np.append(last.trip, last.trip[current])[order],
            route_id=np.append(last.route_id, route_id)[order],
            table=Timetable.pick([last.table, table], order),
            duration_s=np.append(last.duration_s, table.duration_s)[order],
            extra_s=np.append(last.extra_s, extra_s)[order],
        )
        return candidates, np.argsort(order)[len(last.trip) :]

    def confirm(self, roads: RoadState, snapshot: Snapshot, choice: Ints) -> Switches:
        """The vehicles that may switch to their `choice` of the last candidates.

        `max_stretch` is a promise, so every switch is checked against a fastest route found in this cycle.
        """
        last = self._last
        switching = np.flatnonzero(choice != last.first[:-1])
        fastest_s = last.duration_s[argmin_each(last.duration_s + last.extra_s, last.first)]
        unsure = switching[~last.refreshed[switching]]
        for navigator, which in roads.by_kind(snapshot.kind[unsure]):
            vehicles = unsure[which]
            fastest = _Fastest.of(navigator.metric, snapshot, vehicles)
            offers = _Offers.of(roads, snapshot, fastest.routes.after(fastest.lead), vehicles)
            fastest_s[vehicles] = np.minimum(fastest_s[vehicles], offers.open_s(roads, snapshot))
        duration_s = last.duration_s[choice[switching]]
        fastest_s = fastest_s[switching]
        within = duration_s <= self._parameters.routing.max_stretch * fastest_s
        if self._is_detour is not None:
            within |= self._is_detour[choice[switching]]
        self._rota.forget(switching[~within])
        return Switches(switching[within], np.maximum(duration_s - fastest_s, 0)[within])

    def _search(
        self, roads: RoadState, snapshot: Snapshot, sought: Ints, tolls: Tolls | None, due: Ints, deadline: Deadline
    ) -> tuple[list[_Offers], Ints]:
        """Seek fastest routes for `sought` and alternatives for `due`. Also returns the part of `due` that was done."""
        found = []
        kinds = []
        place = np.full(len(snapshot.trip), -1)  # of each vehicle, among those of its kind that are sought
        for navigator, which in roads.by_kind(snapshot.kind[sought]):
            vehicles = sought[which]
            fastest = _Fastest.of(navigator.metric, snapshot, vehicles)
            found.append(_Offers.of(roads, snapshot, fastest.routes.after(fastest.lead), vehicles))
            kinds.append((snapshot.kind[vehicles[0]], navigator.metric, fastest))
            place[vehicles] = np.arange(len(vehicles))
        done = 0
        while done < len(due) and not deadline.passed:
            batch = due[done : done + SEARCH_BATCH]
            done += SEARCH_BATCH
            for kind, metric, fastest in kinds:
                if len(vehicles := batch[snapshot.kind[batch] == kind]):
                    others = self._others(metric, snapshot, vehicles, fastest.take(place[vehicles]), tolls, deadline)
                    found += [_Offers.of(roads, snapshot, *each) for each in others]
        return found, due[:done]

    def _others(
        self,
        metric: Metric,
        snapshot: Snapshot,
        vehicles: Ints,
        fastest: _Fastest,
        tolls: Tolls | None,
        deadline: Deadline,
    ) -> list[tuple[Routes, Ints]]:
        """Routes besides the `fastest`, with their vehicles."""
        routing = self._parameters.routing
        trips = metric, fastest.queries, fastest.routes
        current = snapshot.current.take(vehicles)
        later_s = fork_after_s(metric, current, snapshot.frozen[vehicles], snapshot.seen_s[vehicles])
        results = [
            cheapest_routes(
                *trips, tolls or Tolls.none(), routing.max_stretch, later_s, approximate=snapshot.approximate
            )
        ]
        if self._by_penalty:
            results.append(self.valhalla.alternative_routes(*trips, routing, deadline.remaining_s))
        return [(routes.after(fastest.lead.take(query)), vehicles[query]) for routes, query in results]

    def _still_ahead(self, network: RoadNetwork, snapshot: Snapshot) -> tuple[_Offers, Ints]:
        """The last cycle's candidates that their vehicles can still take, from their present places, with their ids."""
        table = self._last.table
        vehicle = lookup(snapshot.trip, self._last.trip)
        start = rejoin(table.routes, vehicle, snapshot.current, snapshot.frozen)
        usable = np.flatnonzero(start >= 0)
        # A closure over the destination, or its clearing, moves the end of a trip's routes.
        usable = usable[snapshot.ends_alike(network, table.routes, usable, vehicle[usable])]
        start = start[usable]
        stop = table.routes.first[usable + 1]
        vehicle = vehicle[usable]
        untouched = start == table.routes.first[usable]
        first, links = gather(table.routes.links, start, stop)
        routes = Routes(first, links, table.routes.start_m[usable] * untouched, table.routes.end_m[usable])
        depart_s = np.where(untouched, table.depart_s[usable], table.leave_s[start - 1])
        rest = Timetable(routes, depart_s, gather(table.leave_s, start, stop)[1])
        return _Offers(rest, vehicle, routes.fingerprints(vehicle)), self._last.route_id[usable]

    def _acceptable(
        self,
        vehicle: Ints,
        key: Ints,
        duration_s: Floats,
        extra_s: Floats,
        count: int,
        answers: list[_Offers],
        detour_keys: Ints,
    ) -> Ints:
        """Keep each vehicle's first offer, and the earliest k other offers that differ and are within the stretch."""
        once = np.flatnonzero(lookup(key, key) == np.arange(len(key)))
        once = once[np.argsort(vehicle[once], kind="stable")]
        routing = self._parameters.routing
        vehicle = vehicle[once]
        duration_s = duration_s[once]
        first = offsets(np.bincount(vehicle, minlength=count))
        # The stretch counts from the cheapest route, however much quicker one on avoided roads is.
        good = duration_s <= routing.max_stretch * duration_s[argmin_each(duration_s + extra_s[once], first)][vehicle]
        if len(detour_keys):
            good |= (lookup(detour_keys, key[once]) >= 0) & np.isfinite(duration_s)
        good[first[:-1]] = True
        rank = np.cumsum(good)
        within_limit = np.less_equal(rank - rank[first[vehicle]], routing.routes)
        for answer in answers:
            within_limit |= lookup(answer.key, key[once]) >= 0
        return once[good & within_limit]

    def _keep_timetables(
        self, fresh: list[Timetable], chosen: Ints, earlier: Ints, recalled: Recalled
    ) -> tuple[Timetable, Ints]:
        """Use the `earlier` timetable of a chosen route where its next junction and its arrival are still on time."""
        known = np.flatnonzero(earlier >= 0)
        old = recalled.kept.table
        times_s = np.concatenate([np.column_stack([table.next_s, table.arrive_s]) for table in (*fresh, old)])
        source = chosen.copy()
        old_source = len(times_s) - old.routes.size + earlier[known]
        drift_s = np.abs(times_s[chosen[known]] - times_s[old_source])
        on_time = np.maximum(*drift_s.T) <= self._parameters.tolerances.schedule_tolerance_s
        route_id = self._next_id + np.arange(len(chosen))
        self._next_id += len(chosen)
        source[known[on_time]] = old_source[on_time]
        route_id[known[on_time]] = recalled.route_id[earlier[known[on_time]]]
        return Timetable.pick([*fresh, old], source), route_id
