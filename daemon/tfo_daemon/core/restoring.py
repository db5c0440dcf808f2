"""Putting stored assignments back into the fleet, so that a restart changes no route."""

import logging

import numpy as np

from tfo.network.graph import RoadNetwork
from tfo.routing.lines import Lines
from tfo_daemon.core.changes import StoredAssignment
from tfo_daemon.core.dispatch import Dispatcher
from tfo_daemon.core.fleet import AWAITED_MPS, STATUSES, Fleet
from tfo_daemon.core.intake import Receiver

log = logging.getLogger(__name__)


def restore_vehicles(
    network: RoadNetwork,
    fleet: Fleet,
    receiver: Receiver,
    dispatcher: Dispatcher,
    held: list[StoredAssignment],
    now_s: float,
) -> None:
    """Each vehicle is taken to be at the start of its route until it reports."""
    if not held:
        return
    slots = np.array([fleet.add(assignment.vehicle_id, now_s) for assignment in held], np.int64)
    records = fleet.records
    receiver.start_trips(slots, *np.array([(a.destination.lat, a.destination.lon) for a in held]).T)
    records["version"][slots] = [a.version for a in held]
    records["status"][slots] = [STATUSES.index(a.status) for a in held]
    records["emergency"][slots] = [a.priority == "emergency" for a in held]
    records["detour_s"][slots] = [a.detour_s for a in held]
    records["issued_s"][slots] = [a.issued_at.timestamp() for a in held]
    records["reported_s"][slots] = records["destination_s"][slots] = [a.position_time.timestamp() for a in held]
    records["seen_s"][slots] = np.minimum(records["issued_s"][slots], now_s)
    records["speed_mps"][slots] = AWAITED_MPS
    for solver in {a.solver for a in held}:
        dispatcher.note_solver(slots[[a.solver == solver for a in held]], solver)

    drawn = slots[[a.geometry is not None for a in held]]
    if len(drawn):
        lines = Lines.parse([a.geometry.coordinates for a in held if a.geometry is not None])
        routes = dispatcher.outliner.trace(lines)
        fleet.set_routes(drawn, routes)
        if unfit := np.count_nonzero(~routes.found):
            log.warning("%d stored routes do not fit this map; each is replaced when its vehicle reports", unfit)
        records["x"][drawn], records["y"][drawn] = network.frame.to_xy(*lines.starts)
        records["direction_known"][drawn] = True
