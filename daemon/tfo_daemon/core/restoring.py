"""Putting stored assignments back into the fleet, so that a restart changes no route."""

import logging

import numpy as np

from tfo.network.graph import RoadNetwork
from tfo.routing.lines import Lines
from tfo.routing.tracing import Tracer
from tfo_daemon.core.changes import StoredAssignment
from tfo_daemon.core.vehicles.fleet import Fleet

log = logging.getLogger(__name__)


def restore_vehicles(network: RoadNetwork, fleet: Fleet, held: list[StoredAssignment], now_s: float) -> None:
    """Each vehicle is taken to be at the start of its route until it reports."""
    if not held:
        return
    slots = np.array([fleet.add(each.vehicle_id, now_s) for each in held], np.int64)
    reported_s = np.array([each.position_time.timestamp() for each in held])
    lat, lon = np.array([(each.destination.lat, each.destination.lon) for each in held]).T
    fleet.trips.name_destinations(network, slots, lat, lon, reported_s)
    fleet.trips.set_priority(slots, np.array([each.priority == "emergency" for each in held]))
    fleet.assignments.restore(slots, held)
    fleet.tracks.restore(slots, reported_s, np.minimum(fleet.assignments["issued_s"][slots], now_s))

    drawn = slots[[each.geometry is not None for each in held]]
    if len(drawn):
        lines = Lines.parse([each.geometry.coordinates for each in held if each.geometry is not None])
        routes = Tracer(network).trace(lines)
        fleet.set_routes(drawn, routes)
        if unfit := np.count_nonzero(~routes.found):
            log.warning("%d stored routes do not fit this map; each is replaced when its vehicle reports", unfit)
        fleet.tracks.restore_points(drawn, *network.frame.to_xy(*lines.starts))
