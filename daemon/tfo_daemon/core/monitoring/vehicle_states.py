"""Each vehicle's live state, as `/v1/vehicles` gives it."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo_daemon.core.dispatch.eta import Etas, known, note_kerbs, to_datetimes
from tfo_daemon.core.fleet.assignments import CAUSES, OK, STATUSES
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trip_notes import Promise
from tfo_daemon.core.profiles import DEFAULT
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.stored_vehicles import LastReport, VehicleRecord
from tfo_daemon.protocol.live import Activity, LiveLeg, VehicleState
from tfo_daemon.protocol.messages import Approach, LatLon, to_datetime

_NO_PROMISE = Promise(0.0, 0.0)


def vehicle_states(
    roads: RoadState, fleet: Fleet, slots: Ints, activities: list[Activity], etas: Etas
) -> list[VehicleState]:
    """A silent vehicle has no ETA, and neither has a stop that its route does not reach."""
    times_s, lats, lons = fleet.last_reports(roads.open_map.network, slots)
    told, trips, chosen = fleet.assignments.take(slots), fleet.trips.take(slots), slots.tolist()
    is_timed = etas.routes.found & (etas.status == OK)
    is_heard = np.repeat(np.array([each != "silent" for each in activities], bool), np.diff(etas.first))
    promises = [fleet.promises.get(slot, ()) for slot in chosen]
    legs = _legs(fleet, etas, promises, is_timed & is_heard)
    last = etas.first[1:] - 1
    last_legs = [legs[leg] for leg in last.tolist()]
    approaches: list[Approach | None] = ["curb" if curb else None for curb in trips["curb"].tolist()]
    columns = (  # in the order of the fields
        [fleet.ids[slot] for slot in chosen],
        to_datetimes(np.array(times_s)),
        lats,
        lons,
        activities,
        map(fleet.trip_ids.get, chosen),
        known(told["version"], told["version"] > 0),
        known(etas.total_m[last].round(1), is_timed[last]),
        [leg.arrives_at for leg in last_legs],
        [leg.arrives_by for leg in last_legs],
        [legs[first : first + len(ahead)] for first, ahead in zip(etas.first.tolist(), promises, strict=False)],
        map(LatLon, trips["destination_lat"].tolist(), trips["destination_lon"].tolist(), approaches),
        [roads.profiles.names[number] for number in fleet.profiles["number"][slots].tolist()],
        ["control" if control else "tfo" for control in trips["control"].tolist()],
        [CAUSES[cause] if cause >= 0 else None for cause in told["cause"].tolist()],
    )
    states = list(map(VehicleState, *columns))
    for index in np.flatnonzero(~fleet.trips.under_way(slots)).tolist():
        idle = states[index]
        report = idle.vehicle_id, idle.time, idle.lat, idle.lon, idle.state
        states[index] = VehicleState(*report, version=idle.version, profile=idle.profile)
    return states


def promises_by_leg(promises: Sequence[Sequence[Promise]], etas: Etas) -> list[Promise]:
    """From those by vehicle. The leg of a vehicle with no trip has an empty one."""
    by_leg = list(chain.from_iterable(promises))
    if len(by_leg) < len(etas.row):
        by_leg = [_NO_PROMISE] * len(etas.row)
        for first, ahead in zip(etas.first.tolist(), promises, strict=False):
            by_leg[first : first + len(ahead)] = ahead
    return by_leg


def _legs(fleet: Fleet, etas: Etas, promises: Sequence[Sequence[Promise]], has_eta: Bools) -> list[LiveLeg]:
    """One for each of `etas`. `promises` are by vehicle."""
    by_leg = promises_by_leg(promises, etas)
    deadline_s = fleet.stops.deadlines_s(etas.row)
    promised_s = np.array([[each.at_s for each in by_leg], [each.by_s for each in by_leg]], float)
    legs = list(
        map(
            LiveLeg,
            [each.stop_id for each in by_leg],
            [STATUSES[status] for status in etas.status.tolist()],
            etas.distance_m.round(1).tolist(),
            etas.duration_s.round(1).tolist(),
            to_datetimes(etas.arrives_at_s, has_eta),
            to_datetimes(etas.arrives_by_s, has_eta),
            *(to_datetimes(each, np.isfinite(each)) for each in (*promised_s, deadline_s)),
        )
    )
    note_kerbs(legs, fleet, etas)
    return legs


def suspended_state(vehicle_id: str, record: VehicleRecord) -> VehicleState:
    """Of a vehicle that has been silent for so long that its route was withdrawn."""
    last = record.last_report or LastReport(record.shelved_s or 0.0, None, None)
    state = VehicleState(vehicle_id, to_datetime(last.time_s), last.lat, last.lon, "silent", record.trip_id)
    state.destination = record.destination
    state.profile = record.profile or DEFAULT
    return state
