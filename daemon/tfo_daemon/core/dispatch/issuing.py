"""Making the assignments that tell vehicles their routes."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from msgspec import UNSET, Raw

from tfo.kernels.arrays import Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.geometry.outlines import Outliner
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.core.dispatch.blocked_routes import is_shut_in
from tfo_daemon.core.dispatch.eta import Etas, estimate_arrivals, known, note_kerbs, to_datetimes
from tfo_daemon.core.dispatch.instructions import steps_of
from tfo_daemon.core.dispatch.stored_assignments import StoredAssignment, StoredLine
from tfo_daemon.core.fleet.assignments import DESTINATION_BLOCKED, OFF_MAP, OK, STATUSES, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.protocol.messages import Assignment, LatLon, Leg, Reason, RouteLine, to_datetime

_TROUBLES = {
    DESTINATION_BLOCKED: "the way to it is closed, and the route stops short",
    UNREACHABLE: "no open road leads there",
    OFF_MAP: "it is far from every road",
}
# What makes an assignment, its line, and each of its long lists.
_AS_LISTS: Sequence[Callable[..., Any]] = Assignment, RouteLine, lambda each: each
_AS_JSON: Sequence[Callable[..., Any]] = StoredAssignment, StoredLine, Raw


class Issuer:
    """With `writes_json` it makes `StoredAssignment`s. That is far quicker, where they are only stored and sent."""

    def __init__(self, network: RoadNetwork, fleet: Fleet, life_s: float) -> None:
        self._network = network
        self._fleet = fleet
        self._life_s = life_s
        self._outliner = Outliner(network)
        self.writes_json = False

    def issue(
        self, roads: RoadState, arrivals: EtaCorrection, slots: Ints, reason: Reason, cycle: int, now_s: float
    ) -> tuple[list[Assignment], Etas]:
        """New assignments that state these vehicles' present routes, and the ETAs in them."""
        fleet = self._fleet
        fleet.assignments.next_versions(slots, reason, now_s)
        told = fleet.assignments.take(slots)
        etas = estimate_arrivals(roads, arrivals, fleet, slots, now_s, setting_off=reason == "new_trip")
        first = etas.first[:-1]
        has_stops = fleet.stop_progress["has_stops"][slots]
        if reason == "new_trip":
            # The model soon mends what its defaults get wrong. Promises that did so too would correct it twice.
            is_telling = (
                (told["status"] == OK) & ~has_stops & (etas.queue_s[first] == 0) & roads.present.usual.is_settled
            )
            fleet.trips.note_first_route(slots, np.where(is_telling, etas.route_s[first], np.nan))
        figures = np.column_stack([etas.distance_m[first], etas.duration_s[first], told["detour_s"]])
        outlines, end_index = self._outliner.joined(etas.routes, etas.first, as_json=self.writes_json)
        kind, line_kind, lists = _AS_JSON if self.writes_json else _AS_LISTS
        is_drawn = end_index >= 0
        arrives = to_datetimes(etas.arrives_at_s, is_drawn), to_datetimes(etas.arrives_by_s, is_drawn)
        rows = zip(
            slots.tolist(),
            told[["version", "status", "solver"]].tolist(),
            fleet.trips.take(slots)[["destination_lat", "destination_lon", "curb", "emergency"]].tolist(),
            to_datetimes(np.maximum(fleet.locations["reported_s"][slots], 0.0)),
            np.where(etas.routes.found[first, None], figures, 0.0).round(1).tolist(),
            first.tolist(),
            outlines,
            strict=True,
        )
        issued_at = to_datetime(now_s)
        expires_at = to_datetime(now_s + self._life_s)
        assignments = []
        for slot, (version, status, solver), trip, position_time, measures, leg, outline in rows:
            lat, lon, curb, emergency = trip
            distance_m, duration_s, detour_s = measures
            assignment = kind(
                vehicle_id=fleet.ids[slot],
                version=version,
                issued_at=issued_at,
                expires_at=expires_at,
                status=STATUSES[status],
                reason=reason,
                geometry=line_kind(lists(outline.coordinates)) if outline else None,
                osm_node_ids=lists(outline.node_ids) if outline else [],
                distance_m=distance_m,
                duration_s=duration_s,
                detour_s=detour_s,
                solver=fleet.assignments.solvers[solver],
                cycle=cycle,
                destination=LatLon(lat, lon, "curb" if curb else None),
                priority="emergency" if emergency else "normal",
                position_time=position_time,
                arrives_at=arrives[0][leg],
                arrives_by=arrives[1][leg],
            )
            assignments.append(assignment)
        numbers = fleet.profiles["number"][slots]
        for index in np.flatnonzero(numbers).tolist():
            assignments[index].profile = roads.profiles.names[numbers[index]]
        for slot, assignment in zip(slots.tolist(), assignments, strict=True) if fleet.trip_ids else ():
            assignment.trip_id = fleet.trip_ids.get(slot, UNSET)
        self._note_promises(slots, etas)
        if len(which := np.flatnonzero(has_stops)):
            self._add_legs(etas, end_index, arrives, {index: assignments[index] for index in which.tolist()})
        if len(which := np.flatnonzero((told["status"] == UNREACHABLE) | (told["status"] == OFF_MAP) | has_stops)):
            self._say_why(roads, slots[which], [assignments[index] for index in which], now_s)
        for index in np.flatnonzero(fleet.profiles["wants_steps"][slots]).tolist():
            assignments[index].steps = steps_of(
                assignments[index], roads.navigator_of_profile(int(numbers[index])).metric
            )
        return assignments, etas

    def _note_promises(self, slots: Ints, etas: Etas) -> None:
        """A stop's promise is the first ETA that is issued with a route all the way to it."""
        fleet = self._fleet
        clock_s = (fleet.locations["reported_s"][slots] - fleet.locations["seen_s"][slots]).tolist()
        is_reached = (etas.routes.found & (etas.status == OK)).tolist()
        times_s = np.column_stack([etas.arrives_at_s, etas.arrives_by_s]).round(3).tolist()
        for slot, first, ahead_s in zip(slots.tolist(), etas.first.tolist(), clock_s, strict=False):
            for leg, promise in enumerate(fleet.promises.get(slot, ()), start=first):
                if promise.at_s is None and is_reached[leg]:
                    promise.at_s, promise.by_s = times_s[leg]
                    promise.clock_s = ahead_s
                    if slot in fleet.itineraries:
                        fleet.unsaved.add(slot)

    def _add_legs(
        self, etas: Etas, end_index: Ints, arrives: Sequence[list[datetime | None]], assignments: dict[int, Assignment]
    ) -> None:
        """Carry the figures of assignments that end at their vehicles' next stops on through all the others."""
        named = self._fleet.stops.named
        rows, first = etas.row.tolist(), etas.first.tolist()
        ids = [named[row].id if row >= 0 else None for row in rows]
        statuses = [STATUSES[status] for status in etas.status.tolist()]
        metres, seconds = (each.round(1).tolist() for each in (etas.distance_m, etas.duration_s))
        legs = list(map(Leg, ids, statuses, metres, seconds, *arrives, known(end_index, end_index >= 0)))
        note_kerbs(legs, self._fleet, etas)
        last = np.maximum.reduceat(np.where(end_index >= 0, np.arange(len(rows)), -1), etas.first[:-1])
        totals = np.column_stack([etas.total_m[last], etas.total_s[last]]).round(1).tolist()
        for vehicle, assignment in assignments.items():
            assignment.legs = legs[first[vehicle] : first[vehicle + 1]] if rows[first[vehicle]] >= 0 else []
            for leg in assignment.legs:
                if leg.status != "ok" and assignment.status in ("ok", "destination_blocked"):
                    assignment.status = leg.status
            if assignment.legs and assignment.geometry:
                end = legs[last[vehicle]]
                assignment.arrives_at, assignment.arrives_by = end.arrives_at, end.arrives_by
                assignment.distance_m, assignment.duration_s = totals[vehicle]

    def _say_why(self, roads: RoadState, slots: Ints, assignments: list[Assignment], now_s: float) -> None:
        """Give `detail` to each assignment that does not get its vehicle everywhere."""
        fleet = self._fleet
        asked = []
        for slot, assignment in zip(slots.tolist(), assignments, strict=True):
            status = STATUSES.index(assignment.status)
            if status not in _TROUBLES:
                continue
            rows = fleet.stops.chain(int(fleet.stop_progress["stop"][slot]))
            ordinal = [leg.status for leg in assignment.legs].index(assignment.status) if assignment.legs else 0
            number = int(fleet.leg_profiles(np.array(rows))[ordinal] if rows else fleet.profiles["number"][slot])
            name = fleet.stops.named[rows[ordinal]].id if rows else None
            subject = "the destination" if not rows else f"stop {ordinal + 1}" if name is None else f"the stop {name!r}"
            assignment.detail = f"{subject}: {_TROUBLES[status]}"
            if fleet.locations["link"][slot] < 0:
                assignment.detail = "the vehicle: it is far from every road"
            elif roads.profiles.maps[number] is None:
                assignment.detail = roads.profiles.unknown(roads.profiles.names[number])
            elif status == UNREACHABLE and not ordinal and is_shut_in(roads, fleet, slot):
                assignment.detail = "the vehicle: it is at a closure, and cannot turn back"
            elif status == UNREACHABLE:
                origin = fleet.stops.places(rows[ordinal - 1]) if ordinal else fleet.locations.places(slot)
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


def name_incidents(slots: Ints, assignments: Sequence[Assignment], causes: Mapping[int, list[str]]) -> None:
    """Give each assignment the incidents that caused it, which are by slot."""
    for slot, assignment in zip(slots.tolist(), assignments, strict=True) if causes else ():
        assignment.incident_ids = causes.get(slot, UNSET)
