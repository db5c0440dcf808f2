"""Each vehicle's live state, as `/v1/vehicles` gives it."""

from collections.abc import Sequence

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
from tfo_daemon.protocol.messages import to_datetime

_NO_PROMISE = Promise(0.0, 0.0)


def vehicle_states(
    roads: RoadState, fleet: Fleet, slots: Ints, activities: list[Activity], etas: Etas
) -> list[VehicleState]:
    """A silent vehicle has no ETA, and neither has a stop that its route does not reach."""
    times_s, lats, lons = fleet.last_reports(roads.open_map.network, slots)
    told = fleet.assignments.take(slots)[["version", "cause"]].tolist()
    flags = (fleet.profiles["number"][slots], fleet.trips["control"][slots], fleet.trips.under_way(slots))
    is_timed = etas.routes.found & (etas.status == OK)
    is_heard = np.repeat(np.array([each != "silent" for each in activities], bool), np.diff(etas.first))
    promises = [fleet.promises.get(slot, ()) for slot in slots.tolist()]
    legs = _legs(fleet, etas, promises, is_timed & is_heard)
    last = etas.first[1:] - 1
    remaining_m = known(etas.total_m[last].round(1), is_timed[last])
    columns = (each.tolist() for each in (slots, etas.first[:-1], *flags))
    times = to_datetimes(np.array(times_s))
    rows = zip(times, lats, lons, activities, told, promises, remaining_m, *columns, strict=True)
    states = []
    for time, lat, lon, activity, (version, cause), ahead, metres, slot, first, profile, control, under_way in rows:
        state = VehicleState(fleet.ids[slot], time, lat, lon, activity, version=version or None)
        state.profile = roads.profiles.names[profile]
        states.append(state)
        if not under_way:
            continue
        state.trip_id = fleet.trip_ids.get(slot)
        state.destination = fleet.trips.named_destination(slot)
        state.group = "control" if control else "tfo"
        state.cause = CAUSES[cause] if cause >= 0 else None
        state.legs = legs[first : first + len(ahead)]
        if ahead and metres is not None:
            state.remaining_m = metres
            state.arrives_at, state.arrives_by = state.legs[-1].arrives_at, state.legs[-1].arrives_by
    return states


def promises_by_leg(promises: Sequence[Sequence[Promise]], etas: Etas) -> list[Promise]:
    """From those by vehicle. The leg of a vehicle with no trip has an empty one."""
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
