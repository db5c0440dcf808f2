"""Making the assignments that tell vehicles their routes."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.timetable import Timetable, distances_m
from tfo.traffic.eta import EtaModel
from tfo_daemon.core.dispatch.instructions import steps_of
from tfo_daemon.core.dispatch.legs import later_legs
from tfo_daemon.core.fleet.assignments import DESTINATION_BLOCKED, OFF_MAP, OK, STATUSES, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.protocol.messages import Assignment, LatLon, Leg, Reason, RouteLine, to_datetime

_TROUBLES = {
    DESTINATION_BLOCKED: "the way to it is closed, and the route stops short",
    UNREACHABLE: "no open road leads there",
    OFF_MAP: "it is far from every road",
}


class _Promising(NamedTuple):
    arrivals: EtaModel
    setting_off: bool

    def expected_s(self, route_s: Floats) -> Floats:
        return self.arrivals.expected_s(route_s, setting_off=self.setting_off).round(1)


class Issuer:
    def __init__(self, network: RoadNetwork, fleet: Fleet, life_s: float) -> None:
        self._network = network
        self._fleet = fleet
        self._life_s = life_s
        self._outliner = Outliner(network)

    def issue(
        self, roads: RoadState, arrivals: EtaModel, slots: Ints, reason: Reason, cycle: int, now_s: float
    ) -> list[Assignment]:
        """New assignments that state these vehicles' present routes."""
        if not len(slots):
            return []
        fleet = self._fleet
        fleet.assignments.next_versions(slots, reason, now_s)
        routes = fleet.routes(slots)
        told = fleet.assignments.take(slots)
        seen_s = fleet.tracks["seen_s"][slots]
        table = roads.schedule(routes, fleet.depart_s(slots), fleet.kinds(slots))
        route_s = np.where(routes.found, table.duration_s, 0.0)
        has_stops = fleet.calls["has_stops"][slots]
        if reason == "new_trip":
            # The model soon mends what its defaults get wrong. Promises that did so too would correct it twice.
            is_telling = (told["status"] == OK) & ~has_stops & roads.present.usual.is_settled
            fleet.trips.note_first_route(slots, np.where(is_telling, route_s, np.nan))
        promising = _Promising(arrivals, reason == "new_trip")
        expected_s = promising.expected_s(route_s)
        promises = np.column_stack([seen_s + expected_s, seen_s + expected_s + arrivals.margin_s(route_s)])
        figures = np.column_stack([distances_m(self._network, routes), expected_s, told["detour_s"]])
        rows = zip(
            slots.tolist(),
            told[["version", "status", "solver"]].tolist(),
            fleet.trips.take(slots)[["destination_lat", "destination_lon", "curb", "emergency"]].tolist(),
            np.maximum(fleet.tracks["reported_s"][slots], 0.0).tolist(),
            np.where(routes.found[:, None], figures, 0.0).round(1).tolist(),
            promises.tolist(),
            self._outliner.outlines(routes),
            strict=True,
        )
        issued_at = to_datetime(now_s)
        expires_at = to_datetime(now_s + self._life_s)
        assignments = []
        for slot, (version, status, solver), trip, reported_s, measures, (at_s, by_s), outline in rows:
            lat, lon, curb, emergency = trip
            distance_m, duration_s, detour_s = measures
            assignment = Assignment(
                vehicle_id=fleet.ids[slot],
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
                solver=fleet.assignments.solvers[solver],
                cycle=cycle,
                destination=LatLon(lat, lon, "curb" if curb else None),
                priority="emergency" if emergency else "normal",
                position_time=to_datetime(reported_s),
                arrives_at=to_datetime(at_s) if outline else None,
                arrives_by=to_datetime(by_s) if outline else None,
            )
            assignments.append(assignment)
        numbers = fleet.profiles["number"][slots]
        for index in np.flatnonzero(numbers).tolist():
            assignments[index].profile = roads.profiles.names[numbers[index]]
        if len(which := np.flatnonzero(has_stops)):
            self._add_legs(roads, promising, slots[which], table.take(which), [assignments[index] for index in which])
        if len(which := np.flatnonzero((told["status"] == UNREACHABLE) | (told["status"] == OFF_MAP) | has_stops)):
            self._say_why(roads, slots[which], [assignments[index] for index in which], now_s)
        for index in np.flatnonzero(fleet.profiles["wants_steps"][slots]).tolist():
            assignments[index].steps = steps_of(assignments[index], roads.navigator_of(2 * int(numbers[index])).metric)
        return assignments

    def _add_legs(
        self, roads: RoadState, promising: _Promising, slots: Ints, first: Timetable, assignments: list[Assignment]
    ) -> None:
        """Carry assignments that end at their vehicles' next stops on through all the others."""
        fleet = self._fleet
        stops = fleet.stops
        later = later_legs(roads, fleet, slots, first)
        outlines = dict(zip(later.row.tolist(), self._outliner.outlines(later.table.routes), strict=True))
        measures = np.column_stack([distances_m(self._network, later.table.routes), later.table.duration_s])
        next_stop = fleet.calls["stop"][slots]
        leg_m, leg_s = np.zeros((2, len(stops.rows)))
        leg_m[later.row], leg_s[later.row] = measures.T
        routed = np.flatnonzero(first.routes.found)
        leg_m[next_stop[routed]] = distances_m(self._network, first.routes)[routed]
        leg_s[next_stop[routed]] = first.duration_s[routed]
        for assignment in assignments:
            assignment.legs = []

        seen_s = fleet.tracks["seen_s"][slots]
        waited_s = fleet.depart_s(slots) - seen_s
        total_m, driven_s = np.zeros((2, len(slots)))
        for ordinal, (which, rows) in enumerate(stops.in_order(next_stop)):
            before_s = promising.expected_s(driven_s[which])
            total_m[which] += leg_m[rows]
            driven_s[which] += leg_s[rows]
            expected_s = promising.expected_s(driven_s[which])
            duration_s = expected_s + waited_s[which]
            figures = np.column_stack([leg_m[rows], expected_s - before_s, total_m[which], duration_s]).round(1)
            at_s = seen_s[which] + duration_s
            promises = np.column_stack([at_s, at_s + promising.arrivals.margin_s(driven_s[which])])
            waited_s[which] += stops["dwell_s"][rows]
            columns = (each.tolist() for each in (which, rows, stops["status"][rows], figures, promises))
            for index, row, status, (metres, seconds, *totals), times_s in zip(*columns, strict=True):
                assignment = assignments[index]
                line = assignment.geometry
                leg = Leg(stops.named[row].id, STATUSES[status] if ordinal else assignment.status, metres, seconds)
                assignment.legs.append(leg)
                if assignment.status in ("ok", "destination_blocked") and leg.status != "ok":
                    assignment.status = leg.status
                if outline := outlines.get(row):
                    assert line
                    line.coordinates += outline.coordinates[1:]
                    assignment.osm_node_ids += outline.node_ids
                if line and (outline or not ordinal):
                    leg.geometry_index = len(line.coordinates) - 1
                    assignment.arrives_at = leg.arrives_at = to_datetime(times_s[0])
                    assignment.arrives_by = leg.arrives_by = to_datetime(times_s[1])
                    assignment.distance_m, assignment.duration_s = totals

    def _say_why(self, roads: RoadState, slots: Ints, assignments: list[Assignment], now_s: float) -> None:
        """Give `detail` to each assignment that does not get its vehicle everywhere."""
        fleet = self._fleet
        asked = []
        for slot, assignment in zip(slots.tolist(), assignments, strict=True):
            status = STATUSES.index(assignment.status)
            if status not in _TROUBLES:
                continue
            number = int(fleet.profiles["number"][slot])
            rows = fleet.stops.chain(int(fleet.calls["stop"][slot]))
            ordinal = [leg.status for leg in assignment.legs].index(assignment.status) if assignment.legs else 0
            name = fleet.stops.named[rows[ordinal]].id if rows else None
            subject = "the destination" if not rows else f"stop {ordinal + 1}" if name is None else f"the stop {name!r}"
            assignment.detail = f"{subject}: {_TROUBLES[status]}"
            if fleet.tracks["link"][slot] < 0:
                assignment.detail = "the vehicle: it is far from every road"
            elif roads.profiles.maps[number] is None:
                assignment.detail = roads.profiles.unknown(roads.profiles.names[number])
            elif status == UNREACHABLE:
                origin = fleet.stops.places(rows[ordinal - 1]) if ordinal else fleet.tracks.places(slot)
                target = fleet.stops.places(rows[ordinal]) if ordinal else fleet.trips.destinations(slot)
                asked.append(((assignment, subject), number, origin, target))
        for number, which in groups(np.array([number for _, number, _, _ in asked], np.int64)):
            about, _, *ends = zip(*(asked[index] for index in which), strict=True)
            origins, targets = (Places(*map(np.array, zip(*places, strict=True))) for places in ends)
            obstacles = roads.profiles.map_of(number).obstacles(origins, targets, now_s)
            for (assignment, subject), obstacle in zip(about, obstacles, strict=True):
                if obstacle:
                    assignment.rule = obstacle.rule
                    assignment.detail = f"{subject}: {obstacle.text}"
