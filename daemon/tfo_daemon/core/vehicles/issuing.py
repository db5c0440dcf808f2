"""Making the assignments that tell vehicles their routes."""

import numpy as np

from tfo.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.outlines import Outliner
from tfo.routing.timetable import distances_m, schedule
from tfo.traffic.arrivals import Arrivals
from tfo_daemon.core.vehicles.assignments import OK, STATUSES
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.protocol.messages import Assignment, LatLon, Reason, RouteLine, to_datetime


class Issuer:
    def __init__(self, network: RoadNetwork, fleet: Fleet, life_s: float) -> None:
        self._network = network
        self._fleet = fleet
        self._life_s = life_s
        self._outliner = Outliner(network)

    def issue(
        self, metric: Metric, arrivals: Arrivals, slots: Ints, reason: Reason, cycle: int, now_s: float
    ) -> list[Assignment]:
        """New assignments that state these vehicles' present routes."""
        if not len(slots):
            return []
        fleet = self._fleet
        fleet.assignments.next_versions(slots, reason, now_s)
        routes = fleet.routes(slots)
        told = fleet.assignments.take(slots)
        seen_s = fleet.tracks["seen_s"][slots]
        route_s = np.where(routes.found, schedule(metric, routes, seen_s).duration_s, 0.0)
        if reason == "new_trip":
            fleet.trips.note_first_route(slots, np.where(told["status"] == OK, route_s, np.nan))
        expected_s = arrivals.expected_s(route_s, setting_off=reason == "new_trip").round(1)
        promises = np.column_stack([seen_s + expected_s, seen_s + expected_s + arrivals.margin_s(route_s)])
        figures = np.column_stack([distances_m(self._network, routes), expected_s, told["detour_s"]])
        rows = zip(
            slots.tolist(),
            told[["version", "status", "solver"]].tolist(),
            fleet.trips.take(slots)[["destination_lat", "destination_lon", "emergency"]].tolist(),
            np.maximum(fleet.tracks["reported_s"][slots], 0.0).tolist(),
            np.where(routes.found[:, None], figures, 0.0).round(1).tolist(),
            promises.tolist(),
            self._outliner.outlines(routes),
            strict=True,
        )
        issued_at = to_datetime(now_s)
        expires_at = to_datetime(now_s + self._life_s)
        assignments = []
        for slot, (version, status, solver), (lat, lon, emergency), reported_s, measures, (at_s, by_s), outline in rows:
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
                destination=LatLon(lat, lon),
                priority="emergency" if emergency else "normal",
                position_time=to_datetime(reported_s),
                arrives_at=to_datetime(at_s) if outline else None,
                arrives_by=to_datetime(by_s) if outline else None,
            )
            assignments.append(assignment)
        return assignments
