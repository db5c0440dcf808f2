"""Putting stored assignments back into the fleet, so that a restart changes no route."""

import logging

import numpy as np
from msgspec import UNSET

from tfo.kernels.arrays import Bools, Ints, gather
from tfo.network.graph import RoadNetwork
from tfo.routing.geometry.lines import Lines
from tfo.routing.geometry.tracing import Tracer
from tfo.routing.routes import Routes
from tfo_daemon.core.dispatch.stored_assignments import StoredAssignment
from tfo_daemon.core.fleet.assignments import STATUSES
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.snap_destinations import snap_destinations
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.promises import update_promises
from tfo_daemon.core.trips.state_machine import TripMachine

log = logging.getLogger(__name__)

_ENDED = {"arrived": TripState.ARRIVED, "cancelled": TripState.CANCELLED}


def restore_vehicles(
    roads: RoadState, fleet: Fleet, machine: TripMachine, slots: Ints, held: list[StoredAssignment], now_s: float
) -> None:
    """Each vehicle is taken to be at the start of its route until it reports."""
    network = roads.open_map.network
    if not held:
        return
    reported_s = np.array([each.position_time.timestamp() for each in held])
    lat, lon = np.array([(each.destination.lat, each.destination.lon) for each in held]).T
    curb = np.array([each.destination.approach == "curb" for each in held])
    fleet.trips.set_destinations(slots, lat, lon, curb)
    fleet.trips.note_named(slots, reported_s)
    fleet.trips.begin(slots, reported_s)
    under_way = np.where(fleet.stop_progress["dwelling"][slots], TripState.AT_STOP, TripState.DRIVING).tolist()
    machine.restore(
        slots, np.array([_ENDED.get(each.status, state) for each, state in zip(held, under_way, strict=True)])
    )
    fleet.trips.set_priority(slots, np.array([each.priority == "emergency" for each in held]))
    fleet.assignments.restore(slots, held)
    fleet.trip_ids |= {
        slot: each.trip_id for slot, each in zip(slots.tolist(), held, strict=True) if each.trip_id is not UNSET
    }
    update_promises(fleet, slots[fleet.trips.under_way(slots)])
    fleet.locations.restore(slots, reported_s, np.minimum(fleet.assignments["issued_s"][slots], now_s))
    snap_destinations(roads, fleet, slots)

    drawn = slots[[each.geometry is not None for each in held]]
    if len(drawn):
        held = [each for each in held if each.geometry is not None]
        lines = Lines.parse([each.geometry.coordinates for each in held if each.geometry])
        routes = _trace(network, fleet, drawn, held, lines)
        fleet.set_routes(drawn, routes)
        if unfit := np.count_nonzero(~routes.found):
            log.warning("%d stored routes do not fit this map; each is replaced when its vehicle reports", unfit)
        fleet.locations.restore_points(drawn, *network.frame.to_xy(*lines.starts))


def _trace(network: RoadNetwork, fleet: Fleet, slots: Ints, held: list[StoredAssignment], lines: Lines) -> Routes:
    """Each vehicle's route to its next stop, with the later legs put in place. None unless all of them fit."""
    tracer = Tracer(network)
    next_stop = fleet.stop_progress["stop"][slots]
    if (next_stop < 0).all():
        return tracer.trace(lines)
    legs = [each.legs or [] for each in held]
    length = np.diff(lines.first)
    start = np.zeros(len(slots), np.int64)

    def trace_leg(which: Ints, ordinal: int) -> tuple[Routes, Bools]:
        """With whether each has a part of its line."""
        end = np.array([legs[i][ordinal].geometry_index or -1 if legs[i] else length[i] - 1 for i in which], np.int64)
        stop = np.clip(end + 1, start[which], np.maximum(length[which], start[which]))
        part = Lines(*gather(lines.points, lines.first[which] + start[which], lines.first[which] + stop))
        start[which] = np.maximum(stop - 1, start[which])
        return tracer.trace(part), end >= 0

    routes, _ = trace_leg(np.arange(len(slots)), 0)
    fits = routes.found
    last_link = np.append(routes.links, -1)[routes.first[1:] - 1]
    last_m = routes.end_m.copy()
    link_edge = network.turns.link_edge
    second = np.where(next_stop >= 0, fleet.stops["next"][next_stop], -1)
    for ordinal, (which, rows) in enumerate(fleet.stops.in_order(second), start=1):
        leg, is_drawn = trace_leg(which, ordinal)
        # A leg of no length does not show which way it points.
        still = np.flatnonzero(is_drawn & [legs[i][ordinal].distance_m == 0 for i in which] & fits[which])
        at_m = last_m[which[still]]
        leg = leg.replace(
            still, Routes(np.arange(len(still) + 1), last_link[which[still]].astype(np.int32), at_m, at_m)
        )
        links = np.append(leg.links, -1)
        goes_on_from = link_edge[links[leg.first[:-1]]]
        fits[which] &= ~is_drawn | (leg.found & (goes_on_from == link_edge[last_link[which]]))
        fleet.stops.set_legs(rows, leg, np.array([STATUSES.index(legs[i][ordinal].status) for i in which]))
        last_link[which] = links[leg.first[1:] - 1]
        last_m[which] = leg.end_m
    return routes.replace(np.flatnonzero(~fits), Routes.none(int(np.count_nonzero(~fits))))
