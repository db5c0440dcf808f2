"""Giving vehicles routes at once, and making the assignments that say so."""

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.turns import SIGNAL_S
from tfo.routing.alternatives import cheapest_routes
from tfo.routing.fastest import fastest_routes
from tfo.routing.navigation import Navigation, Navigator
from tfo.routing.outlines import Outliner
from tfo.routing.routes import Routes
from tfo.routing.timetable import Tolls, distances_m, schedule
from tfo_daemon.core.fleet import OFF_MAP, OK, STATUSES, Fleet
from tfo_daemon.core.frozen import fork, frozen_links
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.roads import Roads
from tfo_daemon.messages import Assignment, LatLon, Reason, RouteLine, to_datetime

REACTION_S = 2.0  # a vehicle with no route is assumed to keep straight on for this long
STEERED = 512  # of a crowd routed at once. The rest get their fastest route, and are due for a search.
EMERGENCY_GAIN_S = 5.0  # a smaller gain is within the noise of live speeds


class Dispatcher:
    """A vehicle's versions count up from `version_floor` as it was when the vehicle appeared.

    So they keep growing even for a vehicle that was forgotten, with one number to store for all of them.
    """

    def __init__(self, network: RoadNetwork, fleet: Fleet, parameters: CoordinatorParameters) -> None:
        self._network, self._fleet, self._parameters = network, fleet, parameters
        self.outliner = Outliner(network)
        self.highest_version = 0
        self.version_floor = 0  # no vehicle that is not tracked has had a higher version
        self.cycle = 0
        self.tolls: Tolls | None = None  # from the last cycle
        self._solvers = ["shortest"]

    def note_solver(self, slots: Ints, name: str) -> None:
        if name not in self._solvers:
            self._solvers.append(name)
        self._fleet.records["solver"][slots] = self._solvers.index(name)

    def route(self, roads: Roads, slots: Ints, now_s: float) -> Bools:
        """Give these vehicles the best legal route. Returns for which of them that changed anything."""
        fleet, records = self._fleet, self._fleet.records
        before, status_before = fleet.routes(slots), records["status"][slots]
        placed = (records["link"][slots] >= 0) & (records["destination_edge"][slots] >= 0)
        fleet.set_routes(slots[~placed], Routes.none(len(slots[~placed])))
        records["status"][slots] = OFF_MAP
        for navigator, which in roads.by_priority(records["emergency"][slots[placed]]):
            group = slots[placed][which]
            found = self._navigate(navigator, group, now_s)
            fleet.set_routes(group, found.routes, found.escape)
            records["status"][group] = found.outcome
        detour_s = self._steer(roads.navigator, slots, now_s)
        after = fleet.routes(slots)
        changed = (before.fingerprints() != after.fingerprints()) | (status_before != records["status"][slots])
        changed |= after.found & (before.end_m != after.end_m)
        records["detour_s"][slots[changed]] = detour_s[changed]
        self.note_solver(slots[changed], "shortest")
        self.note_solver(slots[changed & (detour_s > 0)], "forecast")
        return changed

    def hasten(self, roads: Roads, now_s: float) -> Ints:
        """Move emergency vehicles to their fastest route, with no price or cooldown. Returns those that moved."""
        fleet, records = self._fleet, self._fleet.records
        slots = np.flatnonzero(records["emergency"] & (records["status"] == OK) & ~fleet.awaited())
        slots = slots[(records["route_stop"][slots] > records["route_at"][slots]) & (fleet.escape_links(slots) == 0)]
        for navigator, _ in roads.by_priority(records["emergency"][slots]):
            found = self._navigate(navigator, slots, now_s)
            held_s, best_s = (schedule(navigator.metric, r).duration_s for r in (fleet.routes(slots), found.routes))
            better = np.flatnonzero((found.outcome == OK) & (best_s < held_s - EMERGENCY_GAIN_S))
            fleet.set_routes(slots[better], found.routes.take(better), found.escape[better])
            slots = slots[better]
        return slots

    def _steer(self, navigator: Navigator, slots: Ints, now_s: float) -> Floats:
        """Swap these vehicles' fastest routes for the cheapest under the tolls. Returns the detours."""
        fleet, metric, detour_s = self._fleet, navigator.metric, np.zeros(len(slots))
        if self.tolls is None:
            return detour_s
        vehicles, fastest = fleet.vehicles(slots), fleet.routes(slots)
        frozen = frozen_links(self._network, fastest, vehicles, now_s, self._parameters.stability)
        free = (vehicles["status"] == OK) & ~vehicles["emergency"] & (fleet.escape_links(slots) == 0)
        free = np.flatnonzero(free & (frozen < np.diff(fastest.first)))
        fleet.records["searched_s"][slots[free[STEERED:]]], free = -np.inf, free[:STEERED]
        if not len(free):
            return detour_s
        fastest = fastest.take(free)
        start = fork(fastest, frozen[free])
        queries = metric.queries(start.origins, fastest.ends(self._network))
        stretch = self._parameters.routing.max_stretch
        cheapest, query = cheapest_routes(metric, queries, fastest_routes(metric, queries), self.tolls, stretch)
        if not len(query):
            return detour_s
        table = schedule(metric, cheapest.after(start.lead.take(query)), vehicles["seen_s"][free[query]])
        usable = np.flatnonzero(~navigator.blocked(table))
        fleet.set_routes(slots[free[query[usable]]], table.routes.take(usable))
        longer_s = table.duration_s - schedule(metric, fastest.take(query)).duration_s
        detour_s[free[query[usable]]] = np.maximum(longer_s[usable], 0)
        return detour_s

    def _navigate(self, navigator: Navigator, slots: Ints, now_s: float) -> Navigation:
        """Keep to the road just ahead where that is open and leads somewhere; else start from the spot."""
        fleet, vehicles = self._fleet, self._fleet.vehicles(slots)
        destinations, depart_s = fleet.destinations(slots), vehicles["seen_s"]
        found = navigator.navigate(fleet.places(slots), destinations, ~vehicles["direction_known"], depart_s)

        ahead = fleet.routes(slots)
        frozen = frozen_links(self._network, ahead, vehicles, now_s, self._parameters.stability)
        edge = self._network.turns.link_edge[vehicles["link"]]
        reaction_m = vehicles["speed_mps"] * REACTION_S - (self._network.edges.length_m[edge] - vehicles["offset_m"])
        rushing = np.flatnonzero(~ahead.found & vehicles["direction_known"] & (reaction_m > 0))
        paths = [self._straight_on(int(vehicles["link"][i]), reaction_m[i]) for i in rushing]
        ahead = ahead.replace(rushing, Routes.of(paths, vehicles["offset_m"][rushing], np.zeros(len(paths))))
        frozen[rushing] = [len(path) for path in paths]

        bound = np.flatnonzero((frozen > 1) & (np.diff(found.routes.first) > frozen) & (found.escape == 0))
        if not len(bound):
            return found
        start = fork(ahead.take(bound), frozen[bound])
        later = navigator.navigate(start.origins, destinations.take(bound), False, depart_s[bound])
        routes = later.routes.after(start.lead)
        # Navigation may have turned round in front of a closure, and then the two do not join.
        joins = later.routes.found & (later.outcome == found.outcome[bound]) & (later.escape == 0)
        joins[joins] = later.routes.links[later.routes.first[:-1][joins]] == start.origins.edge[joins]
        usable = np.flatnonzero(joins & ~navigator.blocked(schedule(navigator.metric, routes, depart_s[bound])))
        return found._replace(routes=found.routes.replace(bound[usable], routes.take(usable)))

    def _straight_on(self, link: int, metres: float) -> list[int]:
        turns, edges, path = self._network.turns, self._network.edges, [link]
        while metres > 0 and turns.first[link] < turns.first[link + 1]:
            turn = turns.first[link] + turns.cost_s[turns.first[link] : turns.first[link + 1]].argmin()
            if turns.cost_s[turn] > SIGNAL_S * edges.signal[turns.link_edge[link]]:
                break
            link = int(turns.to[turn])
            path.append(link)
            metres -= edges.length_m[turns.link_edge[link]]
        return path

    def issue(self, navigator: Navigator, slots: Ints, reason: Reason, now_s: float) -> list[Assignment]:
        """New assignments that state these vehicles' present routes."""
        if not len(slots):
            return []
        records, routes = self._fleet.records, self._fleet.routes(slots)
        version = records["version"][slots]
        records["version"][slots] = np.where(version > 0, version, self.version_floor) + 1
        records["issued_s"][slots] = now_s
        if reason in ("closure", "congestion"):
            records["rerouted_s"][slots] = now_s
        vehicles = self._fleet.vehicles(slots)
        self.highest_version = max(self.highest_version, int(vehicles["version"].max()))
        issued_at, expires_at = to_datetime(now_s), to_datetime(now_s + self._parameters.assignment_ttl_s)
        durations_s = schedule(navigator.metric, routes).duration_s
        figures = np.column_stack([distances_m(self._network, routes), durations_s, vehicles["detour_s"]])
        figures = np.where(routes.found[:, None], figures, 0.0).round(1)
        fields = ["version", "status", "solver", "destination_lat", "destination_lon", "emergency", "reported_s"]
        outlines, assignments = self.outliner.outlines(routes), []
        rows = zip(slots.tolist(), vehicles[fields].tolist(), figures.tolist(), outlines, strict=True)
        for slot, facts, (distance_m, duration_s, detour_s), outline in rows:
            version, status, solver, lat, lon, emergency, reported_s = facts
            assignment = Assignment(
                vehicle_id=self._fleet.ids[slot],
                version=version,
                issued_at=issued_at,
                expires_at=expires_at,
                status=STATUSES[status],
                reason=reason,
                geometry=RouteLine(outline.coordinates) if outline else None,
                osm_node_ids=outline.node_ids if outline else [],
                distance_m=distance_m,
                duration_s=duration_s,
                detour_s=detour_s,
                solver=self._solvers[solver],
                cycle=self.cycle,
                destination=LatLon(lat, lon),
                priority="emergency" if emergency else "normal",
                position_time=to_datetime(max(reported_s, 0.0)),
            )
            assignments.append(assignment)
        return assignments
